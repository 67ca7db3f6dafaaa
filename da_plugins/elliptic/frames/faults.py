"""Naming the channels that saturate, and the electrodes that come loose."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import attrs
import numpy as np

from da_core import Finding, Recorder, fields
from da_plugins.elliptic.frames.channels import Channels
from da_plugins.inverse.tracking.findings import distrusted, listed

if TYPE_CHECKING:
    import xarray as xr

_LOOSE = 0.4  # The share of an electrode's channels that must have lost weight.


@attrs.frozen(eq=False)
class ChannelFaults(Recorder):
    """Adds to the verdict which channels saturate, and which electrode seems to be loose.

    Args:
        channels: The electrodes of each channel.
    """

    channels: Channels = attrs.field(validator=fields.instance(Channels))

    def verdict_findings(self, result: "xr.Dataset") -> Iterable[Finding]:
        if self.channels.saturated:
            yield Finding(
                "consistent",
                f"The readings of {listed(self.channels.saturated)} saturate: they stay at one "
                "limit in some frames, where they have no weight. Lower the gain.",
            )
        electrodes = self.channels.quadrupoles.astype(np.intp)
        lost = electrodes[np.isin(self.channels.names, distrusted(result))]
        uses = np.bincount(electrodes.ravel())
        shares = np.bincount(lost.ravel(), minlength=len(uses)) / np.maximum(uses, 1)
        if shares.max() >= _LOOSE and shares.max() > 2 * np.median(shares):
            yield Finding(
                "doubtful",
                f"Electrode {shares.argmax()} seems to be loose: {shares.max():.0%} of its "
                "channels lost weight, so the image near it is less sure. Check its contact.",
            )
