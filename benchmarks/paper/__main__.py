"""Run the paper's six tables and write docs/paper.md: mpirun -n 2 python -m benchmarks.paper"""

import platform

from mpi4py import MPI

from benchmarks.paper.experiments import all_experiments
from benchmarks.paper.figures import draw_errors
from benchmarks.paper.page import write_page
from benchmarks.paper.rows import ROOT, read_rows, write_rows
from gmsfem_dolfinx.parallel import fail_together


def main(comm: MPI.Intracomm) -> None:
    start, rows = MPI.Wtime(), []
    with fail_together(comm):
        for experiment in all_experiments()[comm.rank :: comm.size]:
            rows += experiment.run()
            seconds = MPI.Wtime() - start
            name = f"table {experiment.table}, {experiment.space}, {experiment.modes} modes"
            print(f"{seconds:4.0f} s  {name}", flush=True)
    if (parts := comm.gather(rows)) is None:
        return
    measured = [row for part in parts for row in part]
    measured.sort(key=lambda row: (row.table, row.space, row.modes))
    run = f"{(MPI.Wtime() - start) / 60:.0f} minutes on {comm.size} ranks ({platform.machine()})"
    published = read_rows()
    write_rows(ROOT / "docs" / "paper.csv", published + measured)
    draw_errors(published + measured)
    print(f"wrote {write_page(published, measured, run)}")


main(MPI.COMM_WORLD)
