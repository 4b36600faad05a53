import numpy as np
import pytest

from stochsim.core import Stream


def first(stream):
    return stream.generator().random()


def test_a_seed_or_a_sequence_can_be_used_twice():
    sequence = np.random.SeedSequence(0)
    assert Stream.of(0) == Stream.of(np.int8(0)) == Stream.of(sequence) == Stream.of(sequence)
    assert Stream.of(0) != Stream.of(1)


def test_a_generator_moves_on_and_none_is_fresh():
    rng = np.random.default_rng(0)
    assert Stream.of(rng) == Stream.of(np.random.default_rng(0)) != Stream.of(rng)
    assert Stream.of(None) != Stream.of(None)


def test_no_two_nodes_share_draws_even_with_sequences_that_the_user_spawns():
    parent = np.random.SeedSequence(0)
    paths = [(), (0,), (1,), (0, 0), (0, 1), (1, 0), (0, 0, 0)]
    draws = [first(Stream.of(s).child(*path)) for s in (parent, *parent.spawn(2)) for path in paths]
    assert len(set(draws)) == len(draws)


@pytest.mark.parametrize("rng", [-1, 1.5, "0", True, np.random])
def test_other_seeds_are_refused_by_name(rng):
    with pytest.raises((TypeError, ValueError), match=r"^rng must"):
        Stream.of(rng)
