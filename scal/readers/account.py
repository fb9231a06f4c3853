"""An earlier name of `scal.data.readers.account`."""

from scal.data.readers.account import balance, by_reason, left_out, summarise

__all__ = ["balance", "by_reason", "left_out", "summarise"]
