package page

import (
	"math"
	"slices"
	"testing"

	"google.golang.org/protobuf/encoding/protowire"
)

func message(number protowire.Number, fields ...[]byte) []byte {
	return protowire.AppendBytes(protowire.AppendTag(nil, number, protowire.BytesType), slices.Concat(fields...))
}

func str(number protowire.Number, s string) []byte { return message(number, []byte(s)) }

func integer(number protowire.Number, n int64) []byte {
	return protowire.AppendVarint(protowire.AppendTag(nil, number, protowire.VarintType), uint64(n))
}

func double(number protowire.Number, v float64) []byte {
	return protowire.AppendFixed64(protowire.AppendTag(nil, number, protowire.Fixed64Type), math.Float64bits(v))
}

// openMetricsSet is a MetricSet with every type.
func openMetricsSet() string {
	label := func(number protowire.Number, name, value string) []byte {
		return message(number, str(1, name), str(2, value))
	}
	family := func(name string, kind int64, fields ...[]byte) []byte {
		return message(1, str(1, name), integer(2, kind), slices.Concat(fields...))
	}
	point := func(fields ...[]byte) []byte { return message(5, message(2, fields...)) }
	exemplar := slices.Concat(double(1, 0.5), message(2, integer(1, 9)), label(3, "trace", "t"))
	return string(slices.Concat(
		family("u", 0, point(message(1, double(1, 1.5)))),
		family("empty", 1),
		family("g_bytes", 1, str(3, "bytes"), str(4, "Size."), message(5, label(1, "a", "b"),
			message(2, message(2, integer(2, -3)), message(8, integer(1, 5))),
			message(2, message(2, double(1, 4)), message(8, integer(1, 6), integer(2, 7e6))))),
		family("c", 2, point(message(3, integer(2, 7), message(3, integer(1, 100), integer(2, 1_900_000)), message(4, exemplar)))),
		family("young_total", 2, point(message(3, double(1, 1), message(3, integer(1, 8), integer(2, 10))), message(8, integer(1, 8), integer(2, 20)))),
		family("s", 3, point(message(5, message(1, integer(1, 1), str(2, "on")), message(1, str(2, "off"))))),
		family("build", 4, message(5, label(1, "a", "b"), message(2, message(6, label(1, "version", "1"))))),
		family("h", 5, point(message(4, double(1, 2.5), integer(3, 3), message(4, integer(1, 100)),
			message(5, integer(1, 2), double(2, 1), message(3, exemplar)), message(5, integer(1, 3), double(2, math.Inf(1)))))),
		family("gh", 6, point(message(4, integer(2, 0), message(5, double(2, math.Inf(1)))))),
		family("q", 7, point(message(7, integer(2, 6), integer(3, 2), message(4, integer(1, 100)), message(5, double(1, 0.5), double(2, 3))))),
	))
}

func TestOpenMetricsProtobuf(t *testing.T) {
	target, body := newTarget(t, Settings{HonorTimestamps: true}), openMetricsSet()
	rows := target.scrape(omProtobuf, body)
	expect(t, rows,
		`u 1.5`,
		`g_bytes{a="b"} -3 time=5000`, `g_bytes{a="b"} 4 time=6007`,
		`c_total 7 counts start=100001 #{trace="t"}0.5`,
		`young_total 1 counts start=7999 time=8000`,
		`s{s="on"} 1`, `s{s="off"} 0`,
		`build_info{a="b",version="1"} 1`,
		`h_count 3 counts part start=100000`, `h_sum 2.5 counts part follows sum start=100000`,
		`h_bucket{le="1.0"} 2 counts part follows start=100000 #{trace="t"}0.5`, `h_bucket{le="+Inf"} 3 counts part follows start=100000`,
		`gh_gcount 0`, `gh_gsum 0`, `gh_bucket{le="+Inf"} 0`,
		`q_count 2 counts part start=100000`, `q_sum 6 counts part follows sum start=100000`, `q{quantile="0.5"} 3 start=100000`,
	)
	if m := rows[1].metadata; m.Family != "g_bytes" || m.Type != "gauge" || m.Unit != "bytes" || m.Help != "Size." {
		t.Errorf("the gauge's metadata is %+v", m)
	}
	if _, err := target.try(omProtobuf, body[:len(body)-1]); err == nil {
		t.Error("a page that is cut short was read")
	}
}

func TestDamagedOpenMetricsProtobuf(t *testing.T) {
	body := openMetricsSet()
	for at := range len(body) {
		for _, bit := range []byte{1, 8, 128} {
			checkSecondPage(t, omProtobuf, body, body[:at]+string([]byte{body[at] ^ bit})+body[at+1:], uint8(at))
		}
	}
}
