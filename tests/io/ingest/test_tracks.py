import gzip

import pytest

from cpstream import InputError
from cpstream.io.ingest import END, TIME, WEIGHT, Partition, ReadOptions, choose_partitions, settle
from tests.io.ingest.reading import read_feed, read_file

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


def bins_of(reading):
    return reading.rows.select(TIME, END, reading.layout.values[0]).rows()


def gatk(sample, column="LOG2_COPY_RATIO", values=(0.5, -1.0)):
    contigs = "".join(f"@SQ\tSN:contig{number}\tLN:1000\n" for number in range(50_000))  # over a block
    group = f"@RG\tID:GATKCopyNumber\tSM:{sample}\n" if sample else ""
    bins = "".join(f"chr1\t{100 * n + 1}\t{100 * n + 100}\t{value}\n" for n, value in enumerate(values))
    return f"@HD\tVN:1.6\n{contigs}{group}CONTIG\tSTART\tEND\t{column}\n{bins}"


def test_gatk_counts_from_one_and_names_its_sample_in_the_header(tmp_path):
    files = {"a.denoisedCR.tsv": gatk("first one"), "b.tsv": gatk("007"), "c.denoisedCR.tsv": gatk(None)}
    reading = read_feed(tmp_path, files)
    assert reading.series == ["first one/chr1", "007/chr1", "c/chr1"]
    assert (bins_of(reading), reading.warnings) == ([(0, 100, 0.5), (100, 200, -1.0)] * 3, "")
    counts = read_file(tmp_path, gatk("a", "COUNT", (50, 50, 100)), "a.counts.tsv")
    assert counts.rows["log2"].to_list() == [0, 0, 1]
    with pytest.raises(InputError, match="both be the sample 'same'"):
        read_feed(tmp_path, {"a.tsv": gatk("same"), "b.tsv": gatk("same")})


def test_control_freec_has_ratios_with_minus_one_for_a_missing_bin(tmp_path):
    lines = ["1\t1\t2", "1\t101\t-1", "1\t201\t0", "1\t901\t0.5", "2\t1\t1"]
    text = "Chromosome\tStart\tRatio\tMedianRatio\tCopyNumber\n" + "".join(f"{n}\t1\t2\n" for n in lines)
    reading = read_file(tmp_path, text, "tumour.bam_ratio.txt")
    assert reading.series == ["tumour/1", "tumour/2"]
    assert bins_of(reading) == [(0, 100, 1), (100, 200, None), (200, 300, -5), (900, 1000, -1), (0, 100, 0)]


def test_of_a_tools_files_only_the_ratios_are_read():
    assert choose_partitions(["a.counts.tsv", "a.denoisedCR.tsv", "t.bed"]) == ["a.denoisedCR.tsv"]
    assert choose_partitions(["a_CNVs", "a_info.txt", "a_ratio.txt"]) == ["a_ratio.txt"]
    assert len(choose_partitions(["gear_ratio.txt", "speed.txt"])) == 2


def test_wig_has_fixed_and_variable_steps_across_blocks(tmp_path):
    fixed = "track type=wiggle_0\nfixedStep chrom=chr1 start=11 step=10 span=5\n" + "-0.125\n" * 200_000
    reading = read_file(tmp_path, fixed + "variableStep chrom=chr2\n7 1.5\n9\t2.5\n", "a.wig")
    assert reading.series == ["a/chr1", "a/chr2"]
    assert reading.rows[TIME][:-2].to_list() == list(range(10, 2_000_010, 10))
    assert bins_of(reading)[-3:] == [(2_000_000, 2_000_005, -0.125), (6, 7, 1.5), (8, 9, 2.5)]


@pytest.mark.parametrize(
    ("content", "cause"),
    [("fixedStep chrom=1\n1\n", "needs a chrom"), ("variableStep chrom=1\n0.5\n", "a position and a value")],
)
def test_a_damaged_wig_is_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read_file(tmp_path, content, "a.wig")


@pytest.mark.parametrize("line", ["chr,start,end,ratio|chr1,{},{},0.{}", 'locus,ratio|"chr1:{:,}-{:,}",0.{}'])
@pytest.mark.parametrize(("base", "width"), [(0, 1000), (1, 1000), (1, 500)])
def test_a_tables_convention_is_seen_from_its_bins_or_assumed_aloud(tmp_path, line, base, width):
    head, row = line.split("|")
    text = "\n".join([head, *(row.format(1000 * n + base, 1000 * n + width, n * n) for n in range(1, 9))])
    reading, is_locus = read_file(tmp_path, text), "locus" in head
    assert reading.series == ["chr1"]
    assert bins_of(reading)[0] == (1000 + (width == 500 and not is_locus), 1000 + width, 0.1)
    assert (f"give --first-base {int(not is_locus)}" in reading.warnings) == (width == 500)
    told = read_file(tmp_path, text, first_base=base)
    assert (told.rows[TIME][0], told.warnings) == (1000, "")


def test_single_positions_count_from_one_unless_told(tmp_path):
    table = "chr,pos,ratio\n1,10,0.5\n1,25,0.25\n"
    assert "positions: read as counting from 1" in read_file(tmp_path, table).layout.describe()
    assert read_file(tmp_path, table, first_base=0).rows[TIME].to_list() == [11, 26]


def test_shifts_of_work_are_no_loci(tmp_path):
    assert not read_file(tmp_path, "shift,flow\n06:00-14,1.5\n14:00-22,2.5\n").layout.chromosome


def test_baf_is_mirrored_and_segmented_beside_the_ratio(tmp_path):
    text = "chromosome\tstart\tend\tlog2\tBAF\n1\t0\t5\t0.5\t0.25\n1\t5\t9\t0.5\t-1\n1\t9\t12\t0.5\t0.75\n"
    reading = read_file(tmp_path, text, "a.cnr")
    assert (reading.layout.values, reading.rows["baf"].to_list()) == (("log2", "baf"), [0.75, None, 0.75])
    assert "baf" not in read_file(tmp_path, text, "a.cnr", exclude="baf").rows
    with pytest.raises(InputError, match="from 0 to 1"):
        read_file(tmp_path, text.replace("0.75", "75"), "a.cnr")
