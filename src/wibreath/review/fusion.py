"""One second's chances for a room, from those of its links."""

from collections.abc import Sequence

from wibreath.review.stretch import Hindsight


def fuse_hindsight(links: Sequence[Hindsight]) -> Hindsight:
    """Links have a say as far as they see the chest, and one that sees breaths rules out a dip."""
    says = [(link.visible * link.in_bed) ** 2 + 1e-6 for link in links]
    by_answer = list(zip(*links, strict=True))
    usual = Hindsight(*(sum(map(float.__mul__, says, own)) / sum(says) for own in by_answer))
    most = Hindsight(*map(max, by_answer))
    breathing = max(link.visible * (1 - link.dip) for link in links)
    return usual._replace(
        in_bed=most.in_bed,
        moving=most.moving,
        visible=most.visible,
        dip=min(usual.dip, 1 - breathing),
    )
