"""The memory of `sickbay serve` over many jobs, each in a new tab: python benchmarks/page_memory.py [JOBS]"""

import json
import subprocess
import sys
import time
from urllib.request import Request, urlopen

import pandas as pd
import psutil
from tables import by_default, publish


def run_job(address: str, tab: int) -> None:
    def ask(method: str, path: str = "") -> bytes:
        origin = {"Origin": address.rsplit("/", 2)[0]}
        with urlopen(Request(f"{address}tabs/{tab}{path}", method=method, headers=origin)) as response:
            return response.read()

    ask("PUT", "/example/ship")
    ask("POST", "/job/trace")
    while json.loads(ask("GET"))["running"]:
        time.sleep(0.2)
    ask("GET", "/trace/report.html")
    ask("GET", "/trace/results.zip")


def main(jobs: int = 50) -> None:
    command = [sys.executable, "-m", "sickbay", "serve", "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            address, process, sizes = server.stdout.readline().strip(), psutil.Process(server.pid), []
            for tab in range(jobs + 1):
                run_job(address, tab)
                workers = sum(child.memory_info().rss for child in process.children())
                sizes.append((process.memory_info().rss, process.memory_info().rss + workers))
        finally:
            server.terminate()
    rows = [
        (name, f"{each[0] / 1e6:.0f} MB", f"{max(each) / 1e6:.0f} MB")
        for name, each in zip(("The server", "With its workers"), zip(*sizes, strict=True), strict=True)
    ]
    columns = ["Resident memory", "After one job", f"Highest in {jobs} more"]
    publish(by_default("page.md"), "memory", pd.DataFrame(rows, columns=columns))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
