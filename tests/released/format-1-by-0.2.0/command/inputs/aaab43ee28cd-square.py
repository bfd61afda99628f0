import json

print(json.dumps({"value": (json.loads(input())["decisions"]["n"] - 3) ** 2}))
