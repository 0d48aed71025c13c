from vlcbo.audit import Outage as Outage
