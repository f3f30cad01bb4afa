import gzip

import pytest

from cpstream import InputError
from cpstream.ingest import END, TIME, WEIGHT, Partition, ReadOptions, settle
from tests.ingest.reading import read_feed, read_file

CNR = """chromosome	start	end	gene	log2	depth	weight
chr1	0	100	A,B	-0.5	10	0.5
chr1	100	200	-	0.25	20	0
chrX	0	50	C	1.5	30	NA
chrX	50	90	C	1.25	30	0.75
"""


@pytest.mark.parametrize("content", [CNR, CNR.replace("chromosome\tstart", "Chromosome\tSTART")])
def test_a_cnr_file_is_a_sample_with_weights(tmp_path, content):
    reading = read_file(tmp_path, content, "tumour.1.cnr")
    assert reading.series == ["tumour.1/chr1", "tumour.1/chrX"]
    assert reading.rows.columns[1:3] == ["sample", "chrom"]
    assert reading.rows.select(TIME, END, WEIGHT, "log2").rows() == [
        (0, 100, 0.5, -0.5),
        (100, 200, 1e-4, 0.25),
        (0, 50, 0.5, 1.5),
        (50, 90, 0.75, 1.25),
    ]
    assert (reading.layout.values, reading.layout.default_model) == (("log2",), "copy_number")
    assert reading.layout.complete


@pytest.mark.parametrize("line", ["1\t{}\t{}\t{}", "1\t{}\t{}\tTP53\t{}", "1\t{}\t{}\t17\t{}\t+"])
def test_depth_becomes_a_log_ratio_to_the_samples_own_median(tmp_path, line):
    def sample(scale):
        bins = (line.format(10 * n, 10 * n + 10, scale * x) for n, x in enumerate([1, 1, 2, 0, 0.5]))
        return gzip.compress("\n".join(bins).encode())

    files = {"a.regions.bed.gz": sample(30.5), "b.regions.bed.gz": sample(200)}
    reading = read_feed(tmp_path, files)
    assert reading.series == ["a/1", "b/1"]
    assert reading.rows["log2"].to_list() == pytest.approx([0, 0, 1, -5, -1] * 2)
    assert read_feed(tmp_path, files, values="depth").rows["depth"][0] == 30.5


@pytest.mark.parametrize("separator", ["\t", " "])
def test_a_bedgraph_of_ratios_is_left_as_it_is(tmp_path, separator):
    bins = "browser position chr1:1-20\ntrack type=bedGraph name=x\nchr1,0,10,-0.5\n#note\nchr1,10,20,1.125\n"
    reading = read_file(tmp_path, bins.replace(",", separator), "a.bedGraph")
    assert (reading.rows["value"].to_list(), reading.warnings) == ([-0.5, 1.125], "")


def test_a_wide_table_has_a_series_per_chromosome_or_per_sample_too(tmp_path):
    table = "Clone,Chromosome,Position,s1,s2\nc1,1,10,NA,0.5\nc2,1,5,0.25,0.75\nc3,X,7,0.5,0.25\n"
    joint = read_file(tmp_path, table)
    assert (joint.series, joint.layout.values, joint.layout.end) == (["1", "X"], ("s1", "s2"), None)
    assert joint.layout.default_model == "copy_number"
    assert read_file(tmp_path, table, each=True).series == ["1/s1", "X/s1", "1/s2", "X/s2"]


def test_a_long_table_adds_the_chromosome_to_its_keys(tmp_path):
    table = 'sample,chr,pos,ratio\na,1,"1,000,000",0.5\nb,1,"2,000",0.25\n'
    reading = read_file(tmp_path, table, series="sample")
    assert (reading.series, reading.rows[TIME].to_list()) == (["a/1", "b/1"], [1e6, 2000])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("chr1\t0\t10\n", "numeric value"),
        ("chr1\t0\t10\tTP53\n", "numeric value"),
        ("chr1\t9\t5\t1\n", "before its start"),
    ],
)
def test_a_track_that_cannot_be_used_is_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read_file(tmp_path, content, "a.bed")


def test_two_files_cannot_be_one_sample():
    twins = [Partition(f"{folder}/a.cnr", "a.cnr", CNR.encode) for folder in "xy"]
    with pytest.raises(InputError, match="both be the sample 'a'"):
        settle(twins, ReadOptions(), print)
