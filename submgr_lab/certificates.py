"""Keys and certificates of the local control plane."""

import ipaddress
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from submgr_lab.files import write_private


def write_certificates(directory: Path, hosts: Iterable[str]) -> None:
    """Write NAME.key and NAME.crt for ca, etcd-ca, server, etcd and admin, and tokens.key.

    Keys and authorities that exist are kept, so kubeconfigs and tokens from earlier runs stay valid.
    etcd has its own authority, so a certificate for the API server does not open it.
    """
    directory.mkdir(mode=0o700, exist_ok=True)
    _key(directory, "tokens")
    for authority in ("ca", "etcd-ca"):
        if not (directory / f"{authority}.crt").exists():
            _issue(directory, authority, authority)
    _issue(directory, "server", "ca", hosts=sorted({"127.0.0.1", "localhost", *hosts}))
    _issue(directory, "etcd", "etcd-ca", hosts=["127.0.0.1"])
    _issue(directory, "admin", "ca", group="system:masters")


def _key(directory: Path, name: str) -> ec.EllipticCurvePrivateKey:
    path = directory / f"{name}.key"
    if not path.exists():
        pem = ec.generate_private_key(ec.SECP256R1()).private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.TraditionalOpenSSL, serialization.NoEncryption()
        )
        write_private(path, pem.decode())
    key = serialization.load_pem_private_key(path.read_bytes(), None)
    assert isinstance(key, ec.EllipticCurvePrivateKey)
    return key


def _issue(directory: Path, name: str, issuer: str, hosts: Iterable[str] = (), group: str = "submgr-lab") -> None:
    key, signer, authority = _key(directory, name), _key(directory, issuer), name == issuer
    now = datetime.now(UTC)
    usage = x509.KeyUsage(True, False, False, False, False, authority, authority, False, False)
    draft = (
        x509.CertificateBuilder()
        .subject_name(_subject(name, group))
        .issuer_name(_subject(issuer, "submgr-lab"))
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - timedelta(days=1))
        .not_valid_after(now + timedelta(days=3650))
        .add_extension(x509.BasicConstraints(authority, None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()), critical=False)
    )
    if not authority:
        purposes = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
        draft = draft.add_extension(x509.ExtendedKeyUsage(purposes), critical=False)
    if names := [_alternative_name(host) for host in hosts]:
        draft = draft.add_extension(x509.SubjectAlternativeName(names), critical=False)
    pem = draft.sign(signer, hashes.SHA256()).public_bytes(serialization.Encoding.PEM)
    write_private(directory / f"{name}.crt", pem.decode())


def _subject(name: str, group: str) -> x509.Name:
    return x509.Name(
        [x509.NameAttribute(NameOID.ORGANIZATION_NAME, group), x509.NameAttribute(NameOID.COMMON_NAME, name)]
    )


def _alternative_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host)
