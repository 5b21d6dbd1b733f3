"""The policy and the address rules, as pure functions: nothing here is dialled."""

from ipaddress import ip_address

import pytest

from workbench.base.errors import UserError
from workbench.base.events import EgressDecided, EgressTransferred, Notice
from workbench.gateway.addresses import address_refusal, canonical_host, restricted_kind
from workbench.gateway.allow import allow_in_manifest
from workbench.gateway.egress import EgressPolicy
from workbench.gateway.traffic import NOT_DECLARED, Traffic

POLICY = EgressPolicy.of(
    targets=[
        "Good.test.",
        "*.cdn.test",
        "192.0.2.7",
        "198.51.100.0/24",
        "2001:db8::/32",
        "tcp://db.test:5432",
    ],
    domains=["pack.test"],
    extra=["cli.test", "tcp://git.test:22"],
)


@pytest.mark.parametrize(
    ("allowed", "places"),
    [
        (True, "good.test:80 good.test:443 a.cdn.test:443 a.b.cdn.test:80 db.test:5432 git.test:22"),
        (True, "192.0.2.7:9 198.51.100.200:443 2001:db8::1:22 pack.test:443 a.pack.test:80 a.cli.test:443"),
        (False, "notgood.test:80 good.test.evil.test:80 a.good.test:80 cdn.test:443 xcdn.test:443"),
        (False, "good.test:8080 pack.test:22 notpack.test:80 db.test:443 a.db.test:5432 a.git.test:22"),
        (False, "192.0.2.8:9 198.51.101.1:80 2001:db9::1:22 192.0.2.7.test:80 ::ffff:192.0.2.8:9"),
    ],
)
def test_every_form_of_rule(allowed, places):
    for place in places.split():
        host, _, port = place.rpartition(":")
        assert bool(POLICY.rule_for(host, int(port))) == allowed, place


def test_the_default_is_to_deny():
    assert not EgressPolicy.of().allows_anything
    assert EgressPolicy.of().rule_for("good.test", 443) is None


@pytest.mark.parametrize("domain", ["192.0.2.7", "*.pack.test", "tcp://pack.test:22", "localhost"])
def test_a_tester_may_list_dns_names_only(domain):
    with pytest.raises(UserError, match="allowed_domains"):
        EgressPolicy.of(domains=[domain])


@pytest.mark.parametrize(
    "host", ["", ".", "a..b", "good.test..", "a b", "a\0.test", "\u212a.test", "fe80::1%lo"]
)
def test_what_is_no_host(host):
    assert canonical_host(host) is None


@pytest.mark.parametrize(
    ("kind", "addresses"),
    [
        ("loopback", "127.0.0.1 127.9.9.9 0.0.0.0 ::1 :: ::ffff:127.0.0.1 64:ff9b::7f00:1 2002:7f00:1::"),
        ("link-local", "169.254.169.254 fe80::1 ::ffff:169.254.169.254"),
        ("private", "10.0.0.1 172.16.0.1 192.168.1.1 100.100.100.200 fd00:ec2::254 0.1.2.3 255.255.255.255"),
        ("reserved", "224.0.0.1 ff02::1 192.0.0.192 168.63.129.16 fec0::1 ::10.0.0.1"),
        (None, "93.184.216.34 172.32.0.1 2606:2800:220:1::1 ::ffff:93.184.216.34 64:ff9b::5db8:d822"),
    ],
)
def test_only_public_unicast_is_unrestricted(kind, addresses):
    for address in addresses.split():
        assert restricted_kind(ip_address(address)) == kind, address


def test_one_private_answer_refuses_the_host_unless_the_user_lists_it():
    answers = [ip_address("93.184.216.34"), ip_address("10.1.2.3")]
    for listed in ([], ["other.test"], ["*.a.corp.test"], ["10.2.0.0/16"]):
        assert "private address" in address_refusal("a.corp.test", answers, listed)
    for listed in (["a.corp.test"], ["*.corp.test"], ["10.1.0.0/16"], ["10.1.2.3"]):
        assert address_refusal("a.corp.test", answers, listed) is None


def test_traffic_is_summed_by_host_with_denials_first():
    traffic = Traffic()
    for event in [
        EgressDecided("agent", "GET", "good.test", 80, True, "declared"),
        EgressTransferred("agent", "good.test", 80, 10, 200),
        EgressTransferred("agent", "good.test", 80, 1, 2),
        *[EgressDecided("agent", "CONNECT", "pypi.test", 443, False, NOT_DECLARED)] * 2,
        EgressDecided("services", "CONNECT", "git.test", 22, False, NOT_DECLARED),
        EgressDecided("agent", "GET", "10.0.0.1", 80, False, NOT_DECLARED),
        EgressDecided("agent", "GET", "corp.test", 80, False, "it has a private address"),
    ]:
        assert traffic.add(event)
    assert not traffic.add(Notice("other"))
    assert [host.target for host in traffic.hosts] == ["pypi.test", "tcp://git.test:22", None, None, None]
    assert (traffic.hosts[-1].allowed, traffic.hosts[-1].sent, traffic.hosts[-1].received) == (1, 11, 202)
    assert "pypi.test:443 (2 requests)" in traffic.evidence()[0].text
    assert Traffic().evidence() == ()


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("name: a  # note", "name: a  # note\negress:\n  allow:\n    - new.test"),
        ("a: |\n  x\n# end\n", "a: |\n  x\negress:\n  allow:\n    - new.test\n# end\n"),
        (
            "egress:\n  allow:\n  - a.test # why\nb: 1\n",
            "egress:\n  allow:\n  - a.test # why\n  - new.test\nb: 1\n",
        ),
        ("egress: {allow: [a.test]}\n", "egress: {allow: [a.test, new.test]}\n"),
        ("egress:\n  allow: []\n", "egress:\n  allow: [new.test]\n"),
        ("egress:\n  allow:\nb: 1\n", "egress:\n  allow:\n    - new.test\nb: 1\n"),
        ("egress:\nb: 1\n", "egress:\n  allow:\n    - new.test\nb: 1\n"),
        ("egress: null\n", "egress: {allow: [new.test]}\n"),
        ("egress:\n  allow: [new.test]\n", "egress:\n  allow: [new.test]\n"),
    ],
)
def test_allowing_a_host_keeps_the_rest_of_the_manifest(before, after):
    assert allow_in_manifest(before, "new.test") == after


@pytest.mark.parametrize(
    "text", ["a: [", "", "tags: &t [a.test]\negress:\n  allow: *t\n", "egress: [a.test]\n"]
)
def test_a_manifest_that_cannot_be_changed_safely_is_refused(text):
    with pytest.raises(UserError, match="by hand"):
        allow_in_manifest(text, "new.test")
