package e2e

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/onset-metrics/onset/internal/store/catalog"
)

// The parts of a kept folder, testdata/formatN. They are never written again once that format is released.
const (
	keptData    = "data"
	keptDump    = "dump.txt"
	keptAnswers = "answers.json"
)

// keptConfig has the destinations whose backlog a kept folder holds, and ends where views go.
const keptConfig = `
remote_write:
- {name: written, url: '%s', protobuf_message: io.prometheus.write.v2.Request, queue_config: {batch_send_deadline: 100ms}}
onset:
  otlp_export:
  - {name: exported, endpoint: '%s', temporality: delta, compression: none}
  views:
`

var keptFlags = []string{"--storage.tsdb.retention.time=100y"}

// Two counters of a kept folder count this much before its blocks were written, and this much more in its log.
const eventsInBlocks, eventsInLog = 12, 30

// answer is the data of the reply to a GET.
func (o *onset) answer(path string) json.RawMessage {
	var reply struct{ Data json.RawMessage }
	must(o.t, json.Unmarshal([]byte(o.get(path)), &reply))
	return reply.Data
}

// itemsOf splits an answer into its series, or its entries, whose order a restart may change.
func itemsOf(t *testing.T, answer json.RawMessage) []any {
	var data any
	must(t, json.Unmarshal(answer, &data))
	if query, ok := data.(map[string]any); ok && query["result"] != nil {
		data = query["result"]
	}
	if list, ok := data.([]any); ok {
		return list
	}
	return []any{data}
}

func queryPath(query string) string { return "/api/v1/query?query=" + url.QueryEscape(query) }

func TestReleasedFormatsOpenWhole(t *testing.T) {
	t.Parallel()
	folders, err := filepath.Glob("testdata/format*")
	must(t, err)
	require.NotEmpty(t, folders)
	for _, folder := range folders {
		t.Run(filepath.Base(folder), func(t *testing.T) { openKeptFolder(t, folder) })
	}
}

func openKeptFolder(t *testing.T, folder string) {
	read := func(name string) []byte {
		data, err := os.ReadFile(filepath.Join(folder, name))
		must(t, err)
		return data
	}
	written, exported := newSink(t, (*sink).takeRemoteWrite), newSink(t, (*sink).takeOTLP)
	// The folder's views are left out, which makes them write the interval that they hold.
	o := newOnset(t, fmt.Sprintf(keptConfig, written.url, exported.url)+"    another: {match: nothing, output: none}\n", keptFlags...)
	must(t, os.CopyFS(o.dataDir, os.DirFS(filepath.Join(folder, keptData))))

	// The one block that was set aside before the folder was kept is all that may be missing.
	verdicts := runCommand(t, "", []string{"verify", o.dataDir}, 1, "DAMAGED  damaged/")
	damaged := map[string]bool{}
	for _, match := range regexp.MustCompile(`DAMAGED  (\S+)`).FindAllStringSubmatch(verdicts, -1) {
		damaged[filepath.Base(match[1])] = true
	}
	require.Len(t, damaged, 1, verdicts)
	require.Equal(t, string(read(keptDump)), runCommand(t, "", []string{"dump", o.dataDir}, 1))

	var answers map[string]json.RawMessage
	must(t, json.Unmarshal(read(keptAnswers), &answers))
	require.NotEmpty(t, answers)
	expectAnswers := func() {
		for path, want := range answers {
			require.ElementsMatch(t, itemsOf(t, want), itemsOf(t, o.answer(path)), path)
		}
	}
	o.start()
	expectAnswers()
	manifest, err := os.ReadFile(filepath.Join(o.dataDir, "manifest"))
	must(t, err)
	require.Contains(t, string(manifest), fmt.Sprintf("onset data format %d\n", catalog.FormatVersion), "an older release must refuse the folder")

	// A destination that forgot its state would begin a new running sum, or send a whole life as one delta.
	written.await(account{pushedName, "deltas"}, eventsInBlocks+eventsInLog)
	exported.await(account{pushedName, "cumulative"}, eventsInLog)
	o.await(`increase(all_events_total[100y])`, 2*(eventsInBlocks+eventsInLog))
	o.await(`count(count by (onset_view) (last_over_time({onset_view!=""}[100y])))`, 5)

	o.stop()
	// The API lists the metadata of recent series. The views have written today, so the kept series no longer
	// are, once they have been flushed. Their metadata is looked for in the folder instead.
	maps.DeleteFunc(answers, func(path string, _ json.RawMessage) bool { return strings.HasPrefix(path, "/api/v1/metadata") })
	dumped := runCommand(t, "", []string{"dump", o.dataDir}, 1)
	descriptions := regexp.MustCompile(`(?m)^# (TYPE|HELP|UNIT) .*\n`).FindAllString(string(read(keptDump)), -1)
	require.NotEmpty(t, descriptions)
	for _, line := range descriptions {
		require.Contains(t, dumped, line)
	}
	o.start()
	expectAnswers()
}
