"""A solver of your own: a random walk that keeps only its gains, with shorter steps as the budget runs out."""


def walk(search):
    place = search.rng.random(len(search.space.searched))
    best, least = None, float("inf")
    while search.remaining >= 1:
        step = 0.2 * search.remaining / search.budget * search.rng.standard_normal(len(place))
        tried = (place + step * (search.rng.random(len(place)) < 0.4)).clip(0, 1)
        point = search.space.from_cube(tried)
        score = search.score(search.evaluate(point))
        if score < least:
            place, best, least = tried, point, score
            search.recommend(best)
    return best
