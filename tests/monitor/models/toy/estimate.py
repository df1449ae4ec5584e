def estimate(settings, job):
    spread = job.returns.rolling(settings.window).std().to_numpy()
    job.add_path("spread", job.markets, spread[job.shown])
