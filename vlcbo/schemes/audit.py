"""The place of `Outage` that stored pickles name."""

from vlcbo.audit import Outage as Outage
