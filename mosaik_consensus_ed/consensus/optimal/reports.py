"""Reports, which are summed on their way up the tree, and the size of what is sent."""

import numpy as np

from ..compiled import Record, compiled
from .state import BEGIN, CENSUS, FACTORS, GAINS, MEMORY, NOMINEES, PRICES, PROBES
from .supply import offer_nominee


@compiled
def clear(report: Record, constraints: int) -> None:
    report.height = report.slacks = report.border = 0
    report.lowest_price, report.highest_price, report.margin = np.inf, -np.inf, np.inf
    report.range_mw = report.range_value = report.throughput_mw = report.moved_mw = 0.0
    report.output_mw = report.output_value = 0.0
    report.change = report.total_change = report.bend = report.stride = 0.0
    for past in range(MEMORY):
        report.overlaps[past] = 0.0
    for place in range(NOMINEES):
        report.nominee_excess[place] = 0.0
    for k in range(constraints):
        report.gradient[k] = 0.0


@compiled
def add(total: Record, part: Record, order: Record) -> None:
    total.throughput_mw += part.throughput_mw
    columns = order.constraints + order.bends
    for k in range(columns):
        total.gradient[k] += part.gradient[k]
    if order.kind == CENSUS:
        total.height = max(total.height, part.height + 1)
        total.slacks += part.slacks
        total.border += part.border
        total.lowest_price = min(total.lowest_price, part.lowest_price)
        total.highest_price = max(total.highest_price, part.highest_price)
        total.range_mw += part.range_mw
        total.range_value += part.range_value
        total.output_mw += part.output_mw
        total.output_value += part.output_value
    if order.kind == GAINS:
        for place in range(NOMINEES):
            offer_nominee(total, part.nominee[place], part.nominee_excess[place])
    if order.kind == FACTORS:
        total.change = max(total.change, part.change)
        total.total_change = max(total.total_change, part.total_change)
        total.bend += part.bend
        total.stride += part.stride
        total.stepped_mw += part.stepped_mw
        total.demand_moved_mw += part.demand_moved_mw
        total.loss_change = max(total.loss_change, part.loss_change)
        for bend in range(order.bends):
            total.projections[bend] += part.projections[bend]
        for past in range(MEMORY):
            total.overlaps[past] += part.overlaps[past]
    if order.kind == FACTORS or order.kind == PRICES:
        total.margin = min(total.margin, part.margin)
        total.moved_mw += part.moved_mw
        for probe in range(order.probes):
            total.slopes[probe] += part.slopes[probe]
        for cell in range(columns * (columns + 1) // 2):
            total.hessian[cell] += part.hessian[cell]


@compiled
def numbers_in_report(order: Record) -> int:
    columns = order.constraints + order.bends
    if order.kind == CENSUS:
        return 11
    if order.kind == GAINS:
        return 1 + order.constraints + 2 * NOMINEES
    answer = 4 + columns + columns * (columns + 1) // 2 + order.probes
    return answer + 7 + MEMORY + order.bends if order.kind == FACTORS else answer


@compiled
def numbers_in_order(order: Record) -> int:
    columns = order.constraints + order.bends
    common = 9 + order.constraints + columns + (3 + order.bends if order.learns else 0)
    if order.kind == PRICES or order.kind == BEGIN:
        return common + columns + PROBES + 2
    return common + 1 + MEMORY if order.kind == FACTORS else common
