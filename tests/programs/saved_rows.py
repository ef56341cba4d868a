"""Select from each input of a JSON list and save the rows. Rank 0 prints picks and bytes read."""

import json
import sys
import warnings

import mpisub
from mpisub.data import shares
from mpisub.data.saving import plain, spool, typed
from mpisub.data.store import table
from mpisub.data.text import chunks

spool.SORT_BYTES = 2**17  # so that rows are sorted through buckets,
shares.LEAST_BYTES = 0  # and all ranks work on small files
chunks.CHUNK_BYTES = table.BLOCK_BYTES = typed._JSON_BYTES = 2**10
plain._CELLS_AT_ONCE = 30
warnings.simplefilter("ignore")
found = []
for data, k, out in json.loads(sys.argv[1]):
    result = mpisub.select(data, k, objective="logdet", columns="x", save_rows=out)
    found.append([result.indices.tolist(), [rank.read_bytes for rank in result.ranks]])
if mpisub.is_root():
    print(json.dumps(found))
