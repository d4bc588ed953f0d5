"""Short hashes of plain values. Output folders keep them, so a change here needs a new format."""

import hashlib
import json


def digest(plain: object) -> str:
    return hashlib.sha256(json.dumps(plain, sort_keys=True, default=str).encode()).hexdigest()[:16]
