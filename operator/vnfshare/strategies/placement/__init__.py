"""Place one service at the least added cost, while every other flow keeps its budget."""

from collections.abc import Iterator
from itertools import islice

from vnfshare.model.alone import least_parts
from vnfshare.model.entities import Service
from vnfshare.model.instance import LONGEST_BUDGET
from vnfshare.model.plan import Plan
from vnfshare.model.refusal import Reason, Refusal
from vnfshare.strategies.placement.market import Market, Terms
from vnfshare.strategies.placement.offers import Offer, Part
from vnfshare.strategies.placement.search import Mend, Search
from vnfshare.strategies.placement.sketch import Sketch, sketches
from vnfshare.strategies.placement.terrain import Offers, Terrain

__all__ = ["Terms", "place"]

_SKETCHES_TO_SEARCH = 3


def place(plan: Plan, service: Service, terms: Terms, mend: Mend = lambda *_: False) -> None:
    """Add the service, or raise `Refusal` and leave the plan as it was."""
    mark, market = plan.mark(), Market(plan, service, terms)
    plan.add_service(service)
    time = service.max_delay - sum(vnf.visits * plan.pool.types[vnf.type].base_latency for vnf in service.vnfs)
    joined = True
    for offers in _offers_by_split(market, time) if time > 0 else ():
        terrain = Terrain(plan.pool, service, offers)
        for sketch in _attempts(sketches(terrain, offers, time)):
            if Search(market, terrain, sketch, mend).run():
                return
            if market.patience <= 0:
                break
        joined = not terrain.hops or terrain.best(offers, 1e9 / time)[1] < time
    plan.rollback(mark)
    if not joined:
        raise Refusal(
            "no sites with room for its VNFs are joined within their links' maxLatency and its maxDelay",
            Reason.NO_ROUTE,
        )
    needs_bandwidth = plan.pool.network and any(hop.bandwidth for hop in service.hops)
    raise Refusal("no placement has both the CPU and the bandwidth that it needs" if needs_bandwidth else "")


def _attempts(sketched: Iterator[Sketch]) -> Iterator[Sketch]:
    """The estimates as they are; then in more of a hurry; then taking as little room as possible along the way."""
    found = []
    for sketch in islice(sketched, _SKETCHES_TO_SEARCH):
        found.append(sketch)
        yield sketch
        yield sketch._replace(choosing=30 * max(sketch.choosing, sketch.sizing))
    for sketch in found:
        yield sketch._replace(sizing=0.0)
        yield sketch._replace(choosing=1e4 * max(sketch.choosing, sketch.sizing), sizing=0.0)


def _offers_by_split(market: Market, time: float) -> Iterator[Offers]:
    """Offers for the VNFs split as little as their load allows, and then further and further."""
    pool, vnfs = market.plan.pool, market.service.vnfs
    kinds = [pool.types[vnf.type] for vnf in vnfs]

    def offers_for(index: int) -> list[Offer]:
        vnf, count = vnfs[index], counts[index]
        longest = min(time * count / vnf.visits, LONGEST_BUDGET) if vnf.visits else LONGEST_BUDGET
        return market.offers(Part(vnf, kinds[index], count, longest))

    def split_further(index: int) -> bool:
        count = counts[index]
        counts[index] = min(kinds[index].max_split, count + 1 + count // 3)
        return counts[index] > count

    def gain(index: int) -> float:
        """How near its parts come to the room that they have."""
        return min(offer.times[-1] for offer in offers[index]) * vnfs[index].rate / counts[index]

    counts = [
        max(
            least_parts(kind, vnf, pool.max_utilization),
            1 if kind.movable else len(market.terms.homes.get(vnf.key, ())),
        )
        for kind, vnf in zip(kinds, vnfs, strict=True)
    ]
    if any(count > kind.max_split for count, kind in zip(counts, kinds, strict=True)):
        return
    offers = [offers_for(index) for index in range(len(vnfs))]
    for attempt in range(64):
        for index in range(len(vnfs)):
            while not offers[index]:
                if not split_further(index):
                    return
                offers[index] = offers_for(index)
        yield {vnf.key: some for vnf, some in zip(vnfs, offers, strict=True)}
        splittable = sorted((i for i, kind in enumerate(kinds) if counts[i] < kind.max_split), key=gain, reverse=True)
        if not splittable:
            return
        for index in splittable[: 1 if attempt < 4 else None]:
            split_further(index)
            offers[index] = offers_for(index)
