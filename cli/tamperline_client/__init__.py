"""The Python client. What this module exports, and the shapes in `models`, are its public surface."""

from tamperline_client import models
from tamperline_client.audit import AuditChain
from tamperline_client.client import Client
from tamperline_client.destinations import Destinations
from tamperline_client.errors import ApiError, NotSignedIn, ServiceTooOld, Spooled, TamperlineError, Unreachable
from tamperline_client.spool import SyncResult

__all__ = [
    "ApiError",
    "AuditChain",
    "Client",
    "Destinations",
    "NotSignedIn",
    "ServiceTooOld",
    "Spooled",
    "SyncResult",
    "TamperlineError",
    "Unreachable",
    "models",
]
