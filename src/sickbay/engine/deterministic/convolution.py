"""The inner loop of every delay: weights times past entries, summed, with derivatives."""

from __future__ import annotations

import functools

from sickbay.engine.compile.routines import assemble


@functools.cache
def compile_convolution(lanes: int) -> int:
    """A routine (weights, entries, sums, count, stride) that adds to two duals in `sums`.

    `weights` holds `count` pairs of duals. `entries` points at the newest dual, and older ones lie
    `stride` bytes before each other. `count` is at least 1.
    """
    vector, width = f"<{max(lanes, 1)} x double>", lanes + 1

    def spread(name: str, value: str) -> list[str]:
        return [
            f"{name}.0 = insertelement {vector} poison, double {value}, i32 0",
            f"{name} = shufflevector {vector} {name}.0, {vector} poison, <{lanes} x i32> zeroinitializer",
        ]

    def load(name: str, kind: str, base: str, offset: int) -> list[str]:
        return [
            f"{name}.at = getelementptr double, ptr {base}, i64 {offset}",
            f"{name} = load {kind}, ptr {name}.at, align 8",
        ]

    before, carried, after = [], [], []
    body = load("%x", "double", "%entry", 0)
    if lanes:
        body += load("%dx", vector, "%entry", 1) + spread("%xs", "%x")
    for i in range(2):
        body += [*load(f"%w{i}", "double", "%weight", i * width), f"%v{i}.term = fmul double %w{i}, %x"]
        if lanes:
            body += load(f"%dw{i}", vector, "%weight", i * width + 1) + spread(f"%ws{i}", f"%w{i}")
            body += [
                f"%p{i} = fmul contract {vector} %ws{i}, %dx",
                f"%q{i} = fmul contract {vector} %dw{i}, %xs",
            ]
            body += [f"%d{i}.term = fadd contract {vector} %p{i}, %q{i}"]
        for name, kind, offset in [(f"%v{i}", "double", 0), (f"%d{i}", vector, 1)][: 1 + bool(lanes)]:
            before += load(f"{name}.first", kind, "%sums", i * width + offset)
            carried += [f"{name} = phi {kind} [{name}.first, %begin], [{name}.next, %loop]"]
            body += [f"{name}.next = fadd {kind} {name}, {name}.term"]
            after += [f"store {kind} {name}.next, ptr {name}.first.at, align 8"]
    lines = [
        "define void @routine(ptr %weights, ptr %entries, ptr %sums, i64 %count, i64 %stride) nounwind {",
        "begin:",
        *before,
        "%back = sub i64 0, %stride",
        "br label %loop",
        "loop:",
        "%left = phi i64 [%count, %begin], [%left.next, %loop]",
        "%weight = phi ptr [%weights, %begin], [%weight.next, %loop]",
        "%entry = phi ptr [%entries, %begin], [%entry.next, %loop]",
        *carried,
        *body,
        f"%weight.next = getelementptr double, ptr %weight, i64 {2 * width}",
        "%entry.next = getelementptr i8, ptr %entry, i64 %back",
        "%left.next = sub i64 %left, 1",
        "%more = icmp sgt i64 %left.next, 0",
        "br i1 %more, label %loop, label %end",
        "end:",
        *after,
        "ret void",
        "}",
    ]
    return assemble("\n".join(lines))
