"""Make the selections that a JSON argument lists. Rank 0 prints what came of each."""

import json
import sys

from killing import answer

import mpisub
from mpisub.cluster.source import Source
from mpisub.data import shares
from mpisub.data.text import chunks
from mpisub.job.hosts import scratch
from mpisub.plan import rounds

rounds.MOST_SCATTERED_ROWS = 2000  # TREE's first round goes through scratch, and its second not
scratch.MEMORY_BYTES = 1000
shares.LEAST_BYTES, chunks.CHUNK_BYTES = 0, 2**12
spread, sources = Source.spread, []
Source.spread = lambda *arguments: sources.append(spread(*arguments)) or sources[-1]


def outcome(keywords):
    try:
        result = mpisub.select(**keywords)
    except mpisub.InputError as error:
        return {"error": str(error)}
    if "memory" in keywords["scratch"].split("/"):
        return {"notices": result.notices}
    hosts = [rank.host for rank in result.ranks]
    return {"answer": answer(result), "hosts": hosts, "all read": sources[-1].shared}


outcomes = {name: outcome(keywords) for name, keywords in json.loads(sys.argv[1]).items()}
if mpisub.is_root():
    print(json.dumps(outcomes))
