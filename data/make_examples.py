"""Saves the simulated run of example-run.csv in the other formats, as the files in data/formats/.

python data/make_examples.py
"""

import gzip
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import uproot
from scipy.io import savemat

from halobpm import read_run, write_run
from halobpm.units import KSVZ

SOURCE = Path(__file__).with_name("example-run.csv")
FOLDER = Path(__file__).with_name("formats")
LABEL = "Simulated: the run of example-run.csv"


def save_text(table: pd.DataFrame) -> None:
    titled = table.rename(columns={"frequency_hz": "Frequency (Hz)", "sensitivity": "η"})
    text = f"{LABEL}\n\n{titled.to_csv(sep=';', decimal=',', index=False)}"
    (FOLDER / "simulated-semicolons.csv").write_text(text, "utf-8-sig")
    (FOLDER / "simulated.csv.gz").write_bytes(gzip.compress(SOURCE.read_bytes(), mtime=0))
    for scan, rows in table.groupby("scan"):
        header = f"{LABEL}, scan {scan} without its vetoes\nf_Hz x eta"
        np.savetxt(FOLDER / f"simulated-scan-{scan}.txt", rows.iloc[:, :3], "%.12g", header=header)
    vetoed = table.frequency_hz[table.veto == 1]
    (FOLDER / "simulated-vetoes.list").write_text(f"# {LABEL}\n{vetoed.min()}Hz:{vetoed.max()}Hz\n")


def save_tables(table: pd.DataFrame) -> None:
    with pd.ExcelWriter(FOLDER / "simulated.xlsx") as book:
        table.to_excel(book, sheet_name="run", index=False, startrow=2)
        book.sheets["run"]["A1"] = LABEL
    marked = table.assign(simulated=True)
    marked.to_parquet(FOLDER / "simulated.parquet")
    columns = {str(name): values.to_numpy() for name, values in marked.items()}
    np.savez_compressed(FOLDER / "simulated.npz", allow_pickle=False, **columns)
    # Given a path, uproot would store the whole of it in the file.
    with (FOLDER / "simulated.root").open("w+b") as stream, uproot.recreate(stream) as file:
        file.mktree("grand", columns)


def save_grids(table: pd.DataFrame) -> None:
    """Scans × bins, with NaN where a bin was not rescanned, and HAYSTAC's names."""
    grid = table.pivot(index="scan", columns="frequency_hz")
    arrays = {
        "f_grand_GHz": grid["excess"].columns.to_numpy() / 1e9,
        "x": grid["excess"].to_numpy(),
        "mu_KSVZ": grid["sensitivity"].to_numpy() * KSVZ**2,
        "veto": grid["veto"].max().to_numpy() == 1,
    }
    savemat(FOLDER / "simulated-grid.mat", arrays | {"simulated": True}, do_compression=True)
    with h5py.File(FOLDER / "simulated-grid.h5", "w") as file:
        file.attrs["simulated"] = True
        file.create_group("grand").update(arrays)


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for save in (save_text, save_tables, save_grids):
        save(pd.read_csv(SOURCE, comment="#"))
    write_run(read_run(SOURCE), FOLDER / "simulated-stored.h5")
