package catalog

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/store/disk"
	"github.com/onset-metrics/onset/internal/store/disk/disktest"
)

func TestOneChangedBitCostsNothingOfTheManifest(t *testing.T) {
	fs := disktest.New()
	require.NoError(t, WriteManifest(fs, "/", &Manifest{FirstSegment: 7, Blocks: []BlockEntry{{Name: "0000000001.block"}}}))
	whole, err := disk.ReadFile(fs, "/manifest")
	require.NoError(t, err)
	versionAt := strings.IndexByte(string(whole), '\n') - 1
	for bit := range 8 * len(whole) {
		data := []byte(string(whole))
		data[bit/8] ^= 1 << (bit % 8)
		m, err := parseManifest(data)
		if bit/8 != versionAt && (err != nil || m.FirstSegment != 7 || len(m.Blocks) != 1 || !m.IsFlawed) {
			t.Errorf("bit %d: %+v, %v", bit, m, err)
		}
	}
}

func FuzzManifest(f *testing.F) {
	f.Add(manifestText(FormatVersion, appendChecksum(nil, []byte(`{"first_segment":1}`))))
	f.Fuzz(func(t *testing.T, data []byte) {
		if m, err := parseManifest(data); (m == nil) == (err == nil) {
			t.Fatalf("%+v, %v", m, err)
		}
	})
}
