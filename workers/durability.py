"""Whether Redis's own settings keep the promise that an accepted job is never lost."""

from contextlib import suppress

from workers.api_connection import ApiConnection
from workers.errors import StoreUnavailable

SETTINGS = {"appendonly": "yes", "appendfsync": "always", "maxmemory-policy": "noeviction"}


async def durability_warnings(connection: ApiConnection) -> list[str]:
    """A sentence for each setting that could lose a job, or that could not be read."""
    found = await _settings(connection)
    warnings = []
    if found.get("appendonly") == "no":
        warnings.append("A restart of Redis loses accepted jobs. Set `appendonly yes`.")
    elif found.get("appendfsync", "always") != "always":
        warnings.append(
            f"With `appendfsync {found['appendfsync']}`, a crash of Redis's machine loses the "
            "jobs accepted last. Set `appendfsync always`."
        )
    # The volatile-* policies evict only keys with a time to live, and no job or network has one.
    if (policy := found.get("maxmemory-policy", "")).startswith("allkeys"):
        warnings.append(
            f"With `maxmemory-policy {policy}`, a full Redis deletes accepted jobs and networks. "
            "Set `maxmemory-policy noeviction`."
        )
    if unread := [name for name in SETTINGS if name not in found]:
        wanted = ", ".join(f"`{name} {SETTINGS[name]}`" for name in unread)
        warnings.append(f"Redis does not let this user read its settings. Make sure of {wanted}.")
    return warnings


async def _settings(connection: ApiConnection) -> dict[str, str]:
    with suppress(StoreUnavailable):
        return dict(await connection.command("CONFIG GET", *SETTINGS))
    with suppress(StoreUnavailable, KeyError):  # Managed services often have INFO but no CONFIG.
        info = await connection.command("INFO")
        appendonly = "yes" if info["aof_enabled"] else "no"
        return {"appendonly": appendonly, "maxmemory-policy": info["maxmemory_policy"]}
    return {}
