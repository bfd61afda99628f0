"""What names and status words usually mean. A word that is not here is never guessed: its column is asked about."""

import enum
import functools
import re
import unicodedata
from typing import Any

from optmaint.tables import column_key
from optmaint.tables.table import MISSING


class Status(enum.IntEnum):
    FAILED = enum.auto()
    FAILED_BEFORE = enum.auto()
    FAILED_BETWEEN = enum.auto()
    WORKING = enum.auto()
    SUSPENDED = enum.auto()  # no failure, for whatever reason
    PLANNED = enum.auto()
    INSPECTED = enum.auto()
    INSTALLED = enum.auto()
    REPAIRED = enum.auto()  # a failure in an event log, unless another word there means that

    @property
    def words(self) -> str:
        return "still working" if self in SURVIVORS else self.name.lower().replace("_", " ")


FAILURES = (Status.FAILED, Status.FAILED_BEFORE, Status.FAILED_BETWEEN)
SURVIVORS = (Status.WORKING, Status.SUSPENDED, Status.PLANNED, Status.INSPECTED)

_STATUSES = {
    word: status
    for status, words in {
        Status.FAILED: "f failed fail fails failure failures dead died death broken broke event exact corrective cm "
        "breakdown fault faulty defective unplanned unscheduled nok not_ok defekt ausfall ausgefallen storung "
        "korrektiv panne en_panne defaillant defaillance correctif fallo falla fallado averia averiado correctivo "
        "guasto rotto falha falhou corretiva defect storing kapot 故障 失效 отказ",
        Status.WORKING: "survived survive survivor surviving running working operating operational alive active in_use "
        "in_service in_operation not_failed unfailed intact healthy runout run_out end end_of_test end_of_observation "
        "in_betrieb lauft intakt en_service en_marche en_servicio en_marcha operativo funcionando in_servizio "
        "in_funzione em_operacao in_bedrijf 正常 运行 稼働中",
        Status.SUSPENDED: "s c censored censor suspended suspend suspension susp right right_censored rc zensiert "
        "censure censurado censurato suspendu suspendido",
        Status.PLANNED: "preventive preventative pm planned scheduled praventiv vorbeugend geplant preventif "
        "preventivo preventiva preventief",
        Status.INSPECTED: "ok pass passed good inspection inspected inspektion reading",
        Status.INSTALLED: "installed installation commissioned commissioning start new",
        Status.REPAIRED: "repair repaired replacement replaced reparatur",
        Status.FAILED_BEFORE: "l left left_censored lc",
        Status.FAILED_BETWEEN: "i interval interval_censored ic",
    }.items()
    for word in words.split()
}
# These keep their meaning within a phrase, where "running" in "running hot" does not.
_TELLING = re.compile(
    r"fail(ed|ure)|breakdown|corrective|unplanned|censored|suspen(ded|sion)|survived|prevent\w+|planned|scheduled"
)
_NEGATION = re.compile(r"no|not|non|without|kein\w*|ohne|nicht|sans|pas|aucun\w*|sin|ningun\w*|nessun\w*|geen|sem")
NOTHING = {"", "no", "kein", "keine", "keiner", "aucun", "aucune", "ninguno", "ninguna", "nessuno", "geen", "nil"}
TICKS = {"x", "✓", "✔"}
TRUTHS = dict.fromkeys(("1", "true", "yes", "y", "t", "ja", "j", "oui", "si", "sim", "wahr", "vrai", *TICKS), True)
TRUTHS |= dict.fromkeys(("0", "false", "no", "n", "f", "nein", "non", "nee", "nao", "falsch", "faux"), False)


def plain(text: str) -> str:
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))


@functools.lru_cache(4096, typed=True)
def word_of(cell: Any) -> str:
    """A value without what people vary: case, accents, spaces, and zeros after the point."""
    text = str(cell).strip()
    if text.lower() in MISSING and text != "*":
        return ""
    if re.match(r"-?\d", text):
        return re.sub(r"^(-?\d+)[.,]0*$", r"\1", text).casefold()
    return plain(column_key(re.sub(r"[()\[\]]", " ", text))) or text


def status_of(word: str) -> Status | None:
    if word in _STATUSES:
        return _STATUSES[word]
    parts = word.split("_")
    if parts[0] in ("still", "noch", "encore", "toujours") and _STATUSES.get("_".join(parts[1:])) == Status.WORKING:
        return Status.WORKING
    if any(map(_NEGATION.fullmatch, parts)):
        denies_failure = len(parts) <= 3 and _STATUSES.get(parts[-1]) == Status.FAILED and "found" not in parts
        return Status.WORKING if denies_failure else None
    told = {_STATUSES.get(part) for part in parts if _TELLING.fullmatch(part)}
    return told.pop() if len(told) == 1 and len(parts) <= 4 else None


def event_of(word: str, *, is_a_cause: bool = False) -> Status | None:
    """In a log: INSPECTED for an event that changes nothing, and WORKING for one that ends an asset's service.

    Routine work must be the whole phrase, unlike "check valve", and is none if it `is_a_cause` of failure.
    """
    name = word.replace("_", " ")
    if _RENEWS.search(name) or (known := status_of(word)) in FAILURES:
        return None
    if _RETIRES.search(name):
        return Status.WORKING
    denies_a_fault = known == Status.WORKING and word not in _STATUSES and _NEGATION.match(name)
    is_routine = not is_a_cause and _ROUTINE.fullmatch(name)
    return Status.INSPECTED if denies_a_fault or is_routine or _NO_FAULT.search(name) or is_cancelled(word) else None


def is_cancelled(word: str) -> bool:
    """Whether a word says that an order was never carried out."""
    return word in ("cancelled", "canceled", "duplicate", "rejected", "void", "storniert", "annule", "cancelado")


def hints_at_survival(word: str) -> bool:
    """Whether a remark, such as "still running in May", may say that its unit did not fail."""
    return bool(_SURVIVAL.search(word.replace("_", " ")))


def _names(words: str, stems: str = "") -> re.Pattern[str]:
    """Whole words, and stems that may be part of a compound."""
    return re.compile("|".join([rf"\b(?:{'|'.join(words.split())})\b", *stems.split()]).replace("_", " "))


_SURVIVAL = _names(
    "still running in_service in_use not?_fail\\w* did_not intact stopped ended end_of withdrawn removed run_?out ok "
    "terminated aborted lost sold retired scrapped upgraded? good "
    "nff no_fault noch lauft ohne_befund toujours marche sigue",
    "censor suspen surviv prevent \\bplann?ed \\bschedul \\bplanm geplant unfailed unbroken precaution funciona",
)
_RENEWS = _names("new", "replac renew chang overhaul repair swap tausch wechsel")
_RETIRES = _names("retired scrapped sold decommissioned abandoned disposed written_off verschrottet stillgelegt")
_NO_FAULT = _names(
    "nff no_(?:\\w+_)?found no_(?:fault|defect|problem)s? nothing_found false_alarm ohne_befund fehlalarm "
    "(?:could_not|cannot|unable_to)_(?:duplicate|reproduce|replicate) not_reproducible ^(?:cnd|ntf|ndf|ras)$ "
    "^no_(?:action|work)(?:_required|_needed|_taken)?$ ^(?:re)?(?:checked|tested|inspected|found)_(?:ok|good)$ "
    "rien_a_signaler fausse_alarme falsa_alarma falso_allarme loos_alarm"
)
_ROUTINE = re.compile(
    r"((?!(of|no|poor|bad) )\w+ ){0,2}"
    r"(insp|inspection|inspektion|inspeccion|check|cleaning|greasing|lubrication|calibration|meter reading"
    r"|condition monitoring|survey|thermography|oil sample|oil analysis|vibration analysis)"
    r"( (only|ok|passed|round|visit))?"
)
LIFE = _names(
    "age life lifetime lifespan ttf tbf survival to_fail\\w* failure_times? runtime uptime "
    "alter duree_de_vie vida edad "
    "(?:running|run|operating|operation|service|burning|engine|flight|power_on)_(?:hours|hrs|time|days|years|cycles) "
    "(?:at|until|before|between)_(?:failures?|removal) in_service state_end_time",
    "betriebs(?:stund|zeit|dauer) lebensdauer laufzeit laufleistung standzeit draaiuren levensduur leeftijd 寿命",
)
MEASURE = _names(
    "times? hours? hrs cycles days weeks months years miles mileage km kilomet(?:er|re)s minutes seconds revolutions "
    "operations odometer stunden zyklen tage jahre monate zeit heures jours annees mois temps horas dias anos meses "
    "ciclos tiempo ore giorni cicli tempo uren dagen",
    "时间 時間",
)
NO_LIFE = _names(
    "down downtime repair labou?r man_?hours work worked job outage delay wait\\w* lead response m?ttr warranty rated "
    "nominal planned design expected remaining per cost price stamp timestamp mt[bt]f travel setup arret reparation "
    "spent booked charged "
    "intervention oeuvre parada reparacion obra fermo",
    "stillstand reparatur arbeits ausfall(?:dauer|zeit\\b) instandsetz garantie stilstand kosten labhrs costs?\\b",
)
SINCE = _names("between since before until")
CUMULATIVE = _names("cumulative cum accumulated", "kumul")
STATUS = _names(
    "status state events? failed failure censored censoring cens censor c suspended suspension survived outcome result "
    "category f_s f_c delta indicator breakdown zustand ausfall defekt etat statut panne estado fall[oa] stato guasto"
)
MODE = _names("modes? causes? mechanism defect fault ursache causa modo", "ausfall(?:art|ursache) fehlerart schadens")
COUNT = _names(
    "counts? quantity qty multiplicity number_of_units number_in_state units_count anzahl quantite cantidad aantal "
    "antal quantita quantidade liczba_sztuk 台数 数量"
)
COUNTED = _names(
    "no num number of n total units items pieces pcs failures failed fails deaths returns suspensions suspended "
    "censored survivors removed withdrawn at risk ausfalle stuck nombre pannes fallos fallas"
)
WEAR = _names("wear degradation depth crack loss corrosion drift elongation flank usure desgaste", "verschlei")
ASSET = _names(
    "asset unit equipment machine serial tag id system vehicle truck engine pump motor position item device anlage "
    "maschine equipement equipo equip floc functional_location"
)
IDENTIFIER = _names("id no nr num number serial tag index row line code order wo ref unnamed specimen sample nummer")
UNIT_OF_MEASURE = _names("units? uom einheit unite unidad eenheid enhet")
PLACE = _names("location line site rig standort")
WORK_ORDER = _names("wo order notification ticket job ot werkorder", "auftrag meldung")
REMARK = _names("comments? notes? remarks? description text kommentar commentaires? comentarios?", "bemerkung observac")
CIRCUMSTANCE = _names(
    "supplier vendor manufacturer maker? brand model site plant location line area region batch lot material size "
    "colou?r operator technician shift temperature temp load stress voltage current pressure speed humidity diameter "
    "length width weight mass power cost price currency group year lab rig latitude longitude lat lon design version "
    "hersteller lieferant standort werk charge preis kosten fournisseur fabricant prix cout proveedor precio coste "
    "leverancier leverantor fornitore fornecedor dostawca 工場 メーカー"
)
PART = _names(
    "parts? components? assembly subassembly sub_?unit subsystem spare maintainable_item teil piece composant "
    "organe pieza componente repuesto peca ricambio onderdeel 部品",
    "bauteil baugruppe komponent ersatzteil",
)
POSITION = _names("position side slot wheel axle posicion posizione", "einbauort")
# What an order says of the part that it fitted, or of who did so. Such a column does not tell parts apart.
OF_THE_NEW_PART = _names(
    "supplier vendor manufacturer maker? brand model batch lot serial version design technician mechanic fitter "
    "operator shift crew team contractor hersteller lieferant charge fournisseur fabricant proveedor leverancier"
)
# What is known only once a unit has failed or been removed, and so cannot be a cause of that.
OUTCOME = _names(
    "down downtime outage delay wait\\w* response m?ttr repair\\w* labou?r man_?hours spent booked costs? price amount "
    "loss lost priority urgency severity criticality consequence impact action remedy disposition resolution damage "
    "findings? symptom problem claim warranty removed removal replaced failed arret parada fermo cout coste costo",
    "stillstand reparatur ausfall kosten prioritat stilstand labhrs costs?\\b",
)
BUILT = _names(
    "built constructed construction laid erected manufactured vintage since acquired purchased acquisition "
    "start_?up first_used? (?:put|placed)_in(?:to)?_(?:service|operation)",
    "baujahr",
)
DATE = _names("(?<!to_)date when finish(?:ed)? completed closed reported created fecha data", "datum")
INSPECTION = _names("inspection inspected survey surveyed examination inspektion")
STRESS = _names("stress strain load force amplitude temperature temp voltage pressure speed")
NO_MEASUREMENT = _names("meter counter cumulative cum rank probability reliability log ln", "zahler")
BY_ROLE = {
    "entry": _names("entry entered truncation truncated ^tl$"),
    "lower": _names("lower ^left$ ^xl$ last_inspect(?:ion|ed) last_good"),
    "upper": _names("upper ^right$ ^xr$ first_failed found_failed"),
    "end": _names("end_of_observation observation_end observed_until last_seen as_of cutoff censoring_date"),
    "installed": _names(
        "install installed installation commissioned commissioning fitted ^start(?:_date)?$ ^in_service(?:_date)?$ "
        "mise_en_service instalacion",
        "einbau inbetriebnahme",
    ),
    "removed": _names(
        "removed removal replaced replacement retired decommissioned ^(?:end|stop)(?:_date)?$ fail(?:ure)?_date "
        "failed_on (?:date|year)_failed (?:date|year)_of_failure fail(?:ure)?_year depose retirada",
        "ausbau ausfalldatum ausfalljahr",
    ),
    "cdf": _names("cdf (?:fraction|share|percent|cumulative)_failed unreliability"),
}


def is_numbered_thing(name: str) -> bool:
    return any(each.fullmatch(name) for each in (ASSET, PART, PLACE, WORK_ORDER))


def is_expected(key: str) -> bool:
    name = plain(key).replace("_", " ")
    names = (LIFE, MEASURE, STATUS, COUNT, *BY_ROLE.values())
    return name in ("t", "x", "n") or any(each.search(name) for each in names)
