"""A quick seeded case of benchmarks/firmware_footprint.py and of benchmarks/flash_wear.py."""

from benchmarks import firmware_footprint, flash_wear


def test_a_backlog_reaches_the_store_under_the_heap_cap(tool, one_core):
    tool("micropython")
    # Long readings fill the queues and the gateway's backlog in few rounds.
    sensors = [{"name": f"s{pin}", "pin": pin} for pin in range(32, 40)]
    # The lower cap leaves these relays about the room that those of 100 nodes have.
    found = firmware_footprint.backlog(9, off_rounds=12, away_rounds=44, heap_bytes=92_000, sensors=sensors)
    assert (found.crashes, found.readings_missing, found.nodes_asked) == ([], 0, 9)
    assert found.rounds_dropped


def test_the_flash_outlasts_ten_years_of_one_minute_rounds():
    wear = flash_wear.log_wear(readings=4000)
    nvs_erases = flash_wear.nvs_erases(2, wear.nvs_writes, k=2, round_s=60, sync_rounds=10)
    for erases in wear.most_erases, nvs_erases:
        assert 0 < flash_wear.in_ten_years(erases, round_s=60) < flash_wear.RATED_ERASES
