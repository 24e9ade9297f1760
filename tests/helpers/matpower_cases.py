"""Rows of a MATPOWER case's tables, and a case as the text of an m-file."""


def matpower_text(case, row_end=";  % a comment\r\n", gap="\t"):
    tables = (
        f"mpc.{name} = [\n{row_end.join(gap.join(map(str, row)) for row in rows)}];"
        for name, rows in case.items()
        if name != "baseMVA"
    )
    return "function mpc = small\n% mpc.bus = [1 2];\nmpc.baseMVA = 100;\n" + "\n".join(tables)


def bus_row(number, kind, pd=0, qd=0, gs=0, bs=0, va=0, kv=110):
    return [number, kind, pd, qd, gs, bs, 1, 1, va, kv, 1, 1.1, 0.9]


def gen_row(bus, pg=0, qg=0, vg=1, on=1, p=(0, 200), q=(-99, 99)):
    return [bus, pg, qg, q[1], q[0], vg, 100, on, p[1], p[0], *[0] * 11]


def branch_row(a, b, r=0.02, x=0.1, charging=0, rating=0, tap=0, shift=0, on=1):
    return [a, b, r, x, charging, rating, 0, 0, tap, shift, on, -360, 360]
