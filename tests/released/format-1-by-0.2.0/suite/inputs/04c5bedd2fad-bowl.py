import time

import optmaint


def build(centre=0.3):
    def cost(x, n):
        time.sleep(0.003)  # long enough to be stored
        return (x - centre) ** 2 + abs(n - 2)

    return optmaint.FunctionModel(cost, {"x": optmaint.Continuous(0, 1), "n": [1, 2]})
