"""Group replacement of redundant units at their m-th failure (Dekker et al.)."""

from optmaint.models.m_failure.model import MFailureReplacement
