"""The rules of verification that need neither a database nor a bucket."""

from uuid import UUID

import pytest

from tamperline.verification.claims.comparer import BareClaim, ClaimStream
from tamperline.verification.claims.receipt_check import ReceiptCheck
from tamperline.verification.divergence import Cause, Divergence, Extent
from tamperline.verification.head import Head
from tamperline.verification.restores.lost_entries import ArchivedActs
from tamperline.verification.stores.incident import DIVERGENCE, SOUND, Incident
from tamperline.verification.stores.receipts import StoredReceipt

A, B, C = (letter * 32 for letter in (b"a", b"b", b"c"))


def test_each_claim_is_compared_once_with_the_hash_of_its_own_entry():
    claims = ClaimStream(BareClaim(*each) for each in [(2, A), (3, A), (4, A), (4, B), (5, C), (9, C)])

    def compared(first, *hashes):
        return [(each.claim.seq, each.actual_hash, each.holds) for each in claims.against_walk(first, hashes)]

    assert compared(3, A, B) == [(2, None, False), (3, A, True), (4, B, False), (4, B, True)]
    assert compared(5, C, C) == [(5, C, True)]
    assert (list(claims), claims.next) == ([(9, C)], None)


def test_claims_are_read_no_further_than_one_beyond_the_walk():
    source = iter([BareClaim(seq, A) for seq in range(1, 6)])

    assert len(list(ClaimStream(source).against_walk(1, [A, A]))) == 2

    assert next(source).seq == 4


def receipts(*seqs):
    return [StoredReceipt(seq, A, 0, "node.update node:x") for seq in seqs]


def test_a_receipt_for_a_replaced_entry_is_a_divergence_and_one_before_the_walk_is_not():
    with pytest.raises(Divergence, match=r"entry 4 was node\.update on node:x.*has been replaced") as raised:
        ReceiptCheck(receipts(1, 3, 4), 3).compare_range(3, [A, B])

    assert (raised.value.seq, raised.value.expected, raised.value.observed) == (4, A, B)


def test_receipts_beyond_the_top_show_a_cut_tail():
    check = ReceiptCheck(receipts(2, 5, 7), 1)
    check.compare_range(1, [B, A])

    with pytest.raises(Divergence, match=r"entry 5 was .* it is gone, and so are those up to 7") as raised:
        check.require_none_after(2)

    assert (raised.value.cause, raised.value.seq) == (Cause.ENTRY_MISSING, 3)


@pytest.mark.parametrize(
    ("length", "head_hash", "top", "expected"),
    [
        (9, A, 8, (Cause.ENTRY_MISSING, 9)),
        (0, A, 0, (Cause.ENTRY_MISSING, 1)),
        (9, B, 9, (Cause.ENTRY_ALTERED, 9)),
        (6, A, 9, (Cause.ENTRY_ALTERED, 7)),
        (None, None, 9, (Cause.ENTRY_ALTERED, 1)),
    ],
)
def test_a_head_that_is_not_the_last_entry_is_a_divergence(length, head_hash, top, expected):
    with pytest.raises(Divergence) as raised:
        Head(length, head_hash, 0, False, top).check(A)

    assert (raised.value.cause, raised.value.seq) == expected


@pytest.mark.parametrize(
    ("copied", "gaps"),
    [([], [(3, 9)]), ([[1, 20]], []), ([[7, 7], [3, 4]], [(5, 6), (8, 9)]), ([[12, 15]], [(3, 9)])],
)
def test_the_archives_gaps_are_the_entries_without_a_copy(copied, gaps):
    assert list(ArchivedActs(ranges=copied).gaps(3, 9)) == gaps


def test_a_rewrite_explains_later_mismatches_and_no_other_divergence():
    incident = Incident(chain_id=UUID(int=2))

    for seq in (5, 9, 3):
        incident.see(Divergence(Cause.CHECKPOINT_MISMATCH, seq, "rewritten", extent=Extent.HISTORY))
    for _ in range(2):
        incident.see(Divergence(Cause.EVIDENCE_ALTERED, 7, "edited", extent=Extent.ENTRY))

    assert [each.facts["divergent_seq"] for each in incident.due()] == [5, 3, 7]


def test_a_divergence_that_the_bus_never_took_is_still_told_before_its_end():
    incident = Incident(chain_id=UUID(int=2))
    incident.see(Divergence(Cause.ENTRY_ALTERED, 5, "edited"))

    incident.close()

    assert [each.type for each in incident.due()] == [DIVERGENCE, SOUND]
    incident.note_published([each.id for each in incident.due()])
    assert (incident.due(), incident.is_open) == ([], False)
