"""The state of giving a table's columns their roles."""

from collections.abc import Mapping

from optmaint.errors import InputError
from optmaint.records.options import Options
from optmaint.records.reading.columns import Column, columns_of, key_of, listing
from optmaint.records.reading.vocabulary import BY_ROLE
from optmaint.tables import Table


def is_declined(table: Table, options: Options, role: str) -> bool:
    """Whether the user said that no column plays the role."""
    return options.columns.get(role, "").lower() == "none" and "none" not in table.columns


class Casting:
    def __init__(self, table: Table, options: Options) -> None:
        self.table, self.options, self.columns = table, options, columns_of(table)
        self.declined = {role for role in options.columns if is_declined(table, options, role)}
        named = {role: header for role, header in options.columns.items() if role not in self.declined}
        self.found = {role: self.columns[key_of(table, header, role)] for role, header in named.items()}
        self.named = set(self.found)
        self.reserved = {key_of(table, header, "covariates") for header in options.covariates}
        self.reserved |= {key_of(table, options.by, "by")} if options.by else set()

    @property
    def free(self) -> list[Column]:
        taken = self.reserved | {column.key for column in self.found.values()}
        return [column for key, column in self.columns.items() if key not in taken]

    def _cast(self, role: str, candidates: list[Column]) -> None:
        if role in self.found or role in self.declined or not candidates:
            return
        if len(candidates) > 1 and role in BY_ROLE:
            candidates = [each for each in candidates if BY_ROLE[role].fullmatch(each.name)] or candidates
        if len(candidates) > 1:
            raise self._either(role, candidates)
        self.found[role] = candidates[0]

    def _either(self, role: str, candidates: list[Column], **others: Mapping[str, str]) -> InputError:
        readings = {f"for {each.header}": {role: each.header} for each in candidates[:6]} | others
        cause = f"{listing(candidates)} could {'each ' * (len(candidates) > 1)}be the {role}"
        return self.options.unclear(self.table, cause, readings)
