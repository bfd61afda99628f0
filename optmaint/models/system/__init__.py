"""A block diagram whose redundancy, spares and maintenance are chosen together."""

from optmaint.models.system.block import Block
from optmaint.models.system.model import System
