package scrape

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"runtime"
	"strings"
	"testing"
	"testing/iotest"
)

func TestHoldingReadsEverySize(t *testing.T) {
	h := holding{plain: 8 << 10, packed: 1 << 20}
	const limit = 40 << 10
	text := make([]byte, limit+2)
	_, _ = rand.NewChaCha8([32]byte{}).Read(text)
	for _, edge := range []int{1, minBufferBytes, h.plain, 2 * h.plain, limit} {
		for size := edge - 1; size <= edge+1; size++ {
			for _, expected := range []int{0, size, 2 * limit} {
				page, got, err := h.read(new(memory), iotest.HalfReader(bytes.NewReader(text[:size])), expected, limit)
				switch {
				case size > limit:
					if !errors.Is(err, errBodySize) || page != nil {
						t.Errorf("size %d, expecting %d: got %v", size, expected, err)
					}
				case err != nil || got != size || !bytes.Equal(*page, text[:size]):
					t.Errorf("size %d, expecting %d: got %d bytes and %v", size, expected, got, err)
				default:
					new(memory).giveBack(page)
				}
			}
		}
	}
}

func TestPageThatDoesNotPackIsMeasuredAndThenRead(t *testing.T) {
	h := holding{plain: 8 << 10, packed: 8 << 10}
	text := make([]byte, 100<<10)
	_, _ = rand.NewChaCha8([32]byte{}).Read(text)
	_, size, err := h.read(new(memory), bytes.NewReader(text), 0, maxPageBytes)
	if err == nil || size != len(text) {
		t.Fatalf("got %d and %v", size, err)
	}
	if page, _, err := h.read(new(memory), bytes.NewReader(text), size, maxPageBytes); err != nil || !bytes.Equal(*page, text) {
		t.Fatalf("second time: %v", err)
	}
}

func TestBrokenStreamIsAnError(t *testing.T) {
	for _, size := range []int{10, 20 << 10} {
		source := io.MultiReader(bytes.NewReader(make([]byte, size)), iotest.ErrReader(io.ErrUnexpectedEOF))
		if _, _, err := (holding{plain: 8 << 10, packed: 1 << 20}).read(new(memory), source, 0, maxPageBytes); !errors.Is(err, io.ErrUnexpectedEOF) {
			t.Errorf("size %d: got %v", size, err)
		}
	}
}

type endless string

func (e endless) Read(p []byte) (int, error) { return copy(p, e), nil }

// probe is an empty reader that reports when it is reached.
type probe func()

func (p probe) Read([]byte) (int, error) {
	p()
	return 0, io.EOF
}

func liveBytes() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestEndlessPageIsRefusedWithoutBeingHeld(t *testing.T) {
	lines := endless(strings.Repeat("requests_total{path=\"/\"} 1\n", 4000))
	before, atLimit := liveBytes(), int64(0)
	source := io.MultiReader(io.LimitReader(lines, maxPageBytes), probe(func() { atLimit = liveBytes() }), lines)
	_, _, err := defaultHolding.read(new(memory), source, 0, maxPageBytes)
	if !errors.Is(err, errBodySize) || !strings.Contains(err.Error(), "512MiB") {
		t.Errorf("got %v", err)
	}
	if held := atLimit - before; atLimit == 0 || held > 64<<20 {
		t.Errorf("held %d MiB", held>>20)
	}
}
