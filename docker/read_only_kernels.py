"""Lets numba load the image's compiled kernels: by itself it uses no cache that it cannot write."""

from numba.core import caching


class Locator(caching.InTreeCacheLocator):
    def ensure_cache_path(self) -> None:
        pass


# A kernel that the build missed must cost a compilation, and not a crash on trying to save it.
caching.Cache.save_overload = lambda *_: None  # type: ignore[method-assign]
