"""The least ACL, exactly as docs/operations.md gives it."""

import re

from tests.support.manual import ROOT

_MANUAL = (ROOT / "docs/operations.md").read_text()
USER, *RULES = re.search(r"^ACL SETUSER (.+)$", _MANUAL, re.MULTILINE)[1].split()
PASSWORD = "p@ss/w+rd%1?"


def set_user(client, *further_rules, rules=RULES):
    """Make the manual's user anew, with `further_rules` after its own."""
    rules = [rule.replace(">PASSWORD", f">{PASSWORD}") for rule in rules]
    client.execute_command("ACL", "SETUSER", USER, "reset", *rules, *further_rules)
