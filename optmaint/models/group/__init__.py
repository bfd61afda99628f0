"""Components that share the cost of a stop (Jia et al., eq. 4–9)."""

from optmaint.models.group.component import Component
from optmaint.models.group.model import ComponentGroup
