"""Proofs as a JUnit report, for CI servers."""

import re
from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree

from workbench.base.files import write_atomically
from workbench.base.text import printable
from workbench.base.verdicts import Status
from workbench.engine.campaign import Proof


def write_junit(path: Path, proofs: Sequence[Proof]) -> None:
    errors = sum(proof.verdict.status is Status.INFRA_ERROR for proof in proofs)
    totals = {
        "tests": str(len(proofs)),
        "errors": str(errors),
        "failures": str(sum(not proof.verdict.passed for proof in proofs) - errors),
        "time": f"{sum(proof.seconds for proof in proofs):.3f}",
    }
    report = ElementTree.Element("testsuites", totals)
    suite = ElementTree.SubElement(report, "testsuite", totals, name="workbench prove")
    for proof in proofs:
        verdict = proof.verdict
        case = ElementTree.SubElement(
            suite,
            "testcase",
            name=_legal(proof.name),
            classname=_legal(proof.folder.parent.name),
            time=f"{proof.seconds:.3f}",
        )
        if not verdict.passed:
            kind = "error" if verdict.status is Status.INFRA_ERROR else "failure"
            problem = ElementTree.SubElement(
                case, kind, type=str(verdict.cause), message=_legal(verdict.message)
            )
            details = [*(f"{item.label}:\n{item.text}" for item in verdict.evidence), verdict.next_step]
            problem.text = _legal("\n\n".join(details))
        if verdict.warnings:
            ElementTree.SubElement(case, "system-err").text = _legal("\n".join(verdict.warnings))
    ElementTree.indent(report)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, ElementTree.tostring(report, encoding="utf-8", xml_declaration=True) + b"\n")


def _legal(text: str) -> str:
    return re.sub("[\ufffe\uffff]", "\ufffd", printable(text))
