"""The stand-in has no name or parameter that the real bindings lack.

Its cuda-python face needs no such test, as it hands every call to the real binding first.
"""

import inspect
import re

import pytest


def parameter_lists(method):
    """The names of each overload's parameters, from pybind11's docstring."""
    signatures = re.findall(rf"^(?:\d+\. )?{method.__name__}\((.*)\) ->", method.__doc__, re.M)
    return [re.findall(r"(?:^|, )(\w+):", signature) for signature in signatures]


def mismatches(stand_in, genuine):
    found = []
    for name, member in vars(stand_in).items():
        is_constructed = name == "__init__" and stand_in.__name__ in (
            "Runtime",
            "Builder",
            "OnnxParser",
        )
        if name.startswith("_") and not is_constructed:
            continue
        original = getattr(genuine, name, None)
        if inspect.isfunction(member):
            parameters = list(inspect.signature(member).parameters)
            if not callable(original) or parameters not in parameter_lists(original):
                found.append(name)
        elif not isinstance(original, property):
            found.append(name)
    return found


def test_its_tensorrt_classes_match_the_real_ones(fake_gpu, bindings, builder_bindings):
    facade = fake_gpu.tensorrt_facade
    pairs = [(each, bindings) for each in facade.RUNTIME_CLASSES]
    pairs += [
        (each, builder_bindings) for each in (*facade.RUNTIME_CLASSES, *facade.BUILDER_CLASSES)
    ]
    for stand_in, library in pairs:
        assert mismatches(stand_in, getattr(library, stand_in.__name__)) == [], stand_in
    for stand_in in facade.ENUMS:
        genuine = getattr(builder_bindings, stand_in.__name__)
        assert set(stand_in.__members__) <= set(genuine.__members__)


def test_the_comparison_notices_wrong_names(bindings):
    class Wrong:
        binding_count = 0

        def execute_async_v3(self, stream): ...

        def execute_async_v2(self, bindings, stream_handle): ...

    assert len(mismatches(Wrong, bindings.IExecutionContext)) == 3


def test_its_driver_refuses_what_the_real_bindings_refuse(gpu, fake_gpu):
    driver = fake_gpu.cuda_facades.Driver(gpu)
    with pytest.raises(AttributeError):
        driver.cuMemAllocate(1)
    with pytest.raises(TypeError):
        driver.cuMemAlloc(1, 2)
    with pytest.raises((TypeError, AssertionError)):
        driver.cuMemAlloc("1")
    with pytest.raises(AssertionError, match="without a current context"):
        driver.cuMemAlloc(1)


def test_its_libcuda_symbols_match_the_real_bindings(fake_gpu):
    facades = fake_gpu.cuda_facades
    for symbol, name, kinds in facades.LibCuda.SYMBOLS:
        genuine = getattr(facades.real, name)
        assert len(inspect.signature(genuine).parameters) == len(kinds.replace("o", "")), symbol
