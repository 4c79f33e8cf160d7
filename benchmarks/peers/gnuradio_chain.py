"""CPU seconds for a frame through a chain of Python blocks in GNU Radio: STAGES ITEMS FRAMES."""

import json
import sys
import time

import numpy as np
from gnuradio import blocks, gr


class Scale(gr.sync_block):
    def __init__(self, items):
        super().__init__("scale", [np.float32], [np.float32])
        self.set_output_multiple(items)

    def work(self, inputs, outputs):
        np.multiply(inputs[0], 1.0001, out=outputs[0])
        return len(outputs[0])


def cpu_seconds(stages, items, frames, capped):
    top = gr.top_block()
    chain = [Scale(items) for _ in range(stages)]
    if capped:
        for block in chain:
            block.set_max_noutput_items(items)
    source = blocks.null_source(gr.sizeof_float)
    head = blocks.head(gr.sizeof_float, items * frames)
    top.connect(source, head, *chain, blocks.null_sink(gr.sizeof_float))
    began = time.process_time()
    top.run()
    return (time.process_time() - began) / frames


def main():
    stages, items, frames = map(int, sys.argv[1:])
    framed = min(cpu_seconds(stages, items, frames, True) for _ in range(3))
    free = min(cpu_seconds(stages, items, 10 * frames, False) for _ in range(3))
    print(json.dumps({"framed": framed, "free": free}))


main()
