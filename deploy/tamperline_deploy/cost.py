"""The cost and the retention that the user agrees to. A test compares them with docs/reference/deployment.md."""

from collections.abc import Mapping

NAT = "NAT gateway"
USD_A_MONTH = {
    "Aurora": 96,
    "RDS Proxy": 88,
    NAT: 37,
    "Lambda": 5,
    "Receipts and checkpoints": 12,
    "CloudWatch": 15,
    "Secrets, keys and S3": 8,
}
LAP_AT_MOST = 97  # the scheduled job, once the history has outgrown the database's cache
MULTI_AZ = 125  # a standby instance, and a second NAT gateway
HEARTBEATS_OF_10_000_NODES = {"watch": 59, "an agent that sends a heartbeat every 30 seconds": 1750}


def monthly_estimate(values: Mapping[str, str]) -> int:
    is_multi_az = values["MultiAz"] == "true"
    gateways_not_made = (1 + is_multi_az) if values["VpcId"] else 0
    return round(sum(USD_A_MONTH.values()) + is_multi_az * MULTI_AZ - gateways_not_made * USD_A_MONTH[NAT], -1)


def cost_and_retention_notice(values: Mapping[str, str]) -> list[str]:
    heartbeats = " or ".join(f"{usd / 10:g} with {agent}" for agent, usd in HEARTBEATS_OF_10_000_NODES.items())
    days = int(values["AuditRetentionDays"])
    period = "1 day" if days == 1 else f"{days} days" + (f" ({days / 365:.1f} years)" if days >= 365 else "")
    return [
        f"Cost: about {monthly_estimate(values)} USD a month, even when idle.",
        f"  Each 1,000 nodes add {heartbeats}.",
        f"  Checking the old entries again adds up to {LAP_AT_MOST}, as the history grows.",
        f"  This estimate is for us-east-1 and a database of 1 ACU. Load can grow that to {values['MaxCapacity']}.",
        f"Retention: what goes into the audit bucket is locked for {period}. THIS CANNOT BE UNDONE.",
        "  Nobody can delete it sooner, not even the account's root user."
        + (" For a trial, pass AuditRetentionDays=1." if days > 1 else ""),
    ]
