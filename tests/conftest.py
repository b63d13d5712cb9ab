from hypothesis import HealthCheck, settings

from rig.environment import forget_user_settings

forget_user_settings()

# The same examples on every run, and no limit that depends on how busy the machine is.
settings.register_profile(
    "quick",
    max_examples=30,
    derandomize=True,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")
