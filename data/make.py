"""Write the simulated example files in this folder."""

from pathlib import Path

from spmlm_pymc.datasets import simulated_sales

folder = Path(__file__).parent
sales = simulated_sales(n_areas=60, rows_per_area=20, random_seed=0)
table = sales.data.round({"price": 0, "log_price": 4, "x": 0, "y": 0})
table.astype(dict.fromkeys(["price", "size", "x", "y"], int)).to_csv(folder / "simulated_sales.csv", index=False)
sales.areas.table.to_file(folder / "simulated_areas.geojson", COORDINATE_PRECISION=0)
