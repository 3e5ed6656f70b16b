"""Keys with which the members of a cluster know each other, and refuse everyone else.

`python -m mprk_workers.clusters.keys FILE COMMAND ...` runs a command with the keys in FILE, and
first makes them if there are none. All that share the file form one cluster.
"""

import os
import sys
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

_ROLES = ("client", "scheduler", "worker")
_CLOCK_SKEW = timedelta(days=1)
# RFC 5280's date for no expiry. dask's temporary keys would stop a service after a year.
_NEVER = datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC)


def make_keys() -> str:
    """A private key and its certificate, as PEM. The certificate is its own authority."""
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=mprk")
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number())
        .not_valid_before(datetime.now(UTC) - _CLOCK_SKEW)
        .not_valid_after(_NEVER)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return (secret + certificate.public_bytes(pem)).decode()


def tls_settings(keys: str) -> dict[str, object]:
    """dask's settings to speak only TLS, with `keys` as PEM or as the name of its file."""
    names = "ca-file", *(f"{role}.{part}" for role in _ROLES for part in ("cert", "key"))
    settings: dict[str, object] = {f"distributed.comm.tls.{name}": keys for name in names}
    return settings | {"distributed.comm.require-encryption": True}


def as_environment(settings: Mapping[str, object]) -> dict[str, str]:
    """dask's settings as the variables from which another process reads them."""
    return {
        f"DASK_{name.upper().replace('.', '__').replace('-', '_')}": repr(value)
        for name, value in settings.items()
    }


def ensure_keys(path: Path) -> None:
    """Make the file, for its owner alone. Of several that start at once, the first one's counts."""
    if path.exists():
        return
    with tempfile.NamedTemporaryFile(dir=path.parent) as file:
        file.write(make_keys().encode())
        file.flush()
        os.fsync(file.fileno())
        with suppress(FileExistsError):
            path.hardlink_to(file.name)  # unlike a rename, it replaces nothing


def main() -> None:
    path, command = Path(sys.argv[1]).absolute(), sys.argv[2:]
    try:
        ensure_keys(path)
    except OSError as error:
        sys.exit(f"cannot make the cluster's keys in {path}: {error.strerror}.")
    os.execvpe(command[0], command, os.environ | as_environment(tls_settings(str(path))))


if __name__ == "__main__":
    main()
