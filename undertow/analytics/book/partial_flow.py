"""Whether some of today's prints are known to be missing."""

from undertow.analytics.numerics.jit import kernel
from undertow.schemas.batches import Records
from undertow.schemas.labels import FLOW_MARKS, TradeFlag
from undertow.schemas.units import NEVER

_MARKS, _GAP = FLOW_MARKS.value, TradeFlag.GAP.value


@kernel
def partial_day(before: int, own_trades: Records, today: int) -> int:
    """The day with a gap that is not filled, after the underlying's own trades of one frame."""
    for trade in own_trades:
        if trade.flags & _MARKS:
            before = today if trade.flags & _GAP else NEVER
    return before
