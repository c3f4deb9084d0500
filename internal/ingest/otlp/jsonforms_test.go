package otlp

import (
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestJSONWithNullsAndExponents(t *testing.T) {
	body := fmt.Sprintf(`{"resourceMetrics":[{"resource":null,"scopeMetrics":[{"metrics":[{"name":"m",
		"gauge":{"dataPoints":[{
			"startTimeUnixNano" : null , "flags":null, "timeUnixNano":%[1]d.0e+6, "asInt":-1.5E3, "asDouble":null,
			"attributes":[{"key":"k","value":{"stringValue":"\":null,1.0","intValue":null}}]
		},{"timeUnixNano":%[1]de6,"asDouble":-0.0}]},
		"sum":null}]}]}]}`, ms(0))
	receiver, store := newRecorded(Options{})
	reply := post(receiver, []byte(body), jsonType, "")
	require.Equal(t, http.StatusOK, reply.Code, reply.Body.String())
	rows := store.take()
	require.Len(t, rows, 2)
	require.Equal(t, []any{`":null,1.0`, ms(0), -1500.0}, []any{rows[0].labels.Get("k"), rows[0].time, rows[0].value})
	require.True(t, math.Signbit(rows[1].value))
}

func dropNullMembers(v any) {
	switch v := v.(type) {
	case map[string]any:
		maps.DeleteFunc(v, func(_ string, member any) bool { return member == nil })
		for _, member := range v {
			dropNullMembers(member)
		}
	case []any:
		for _, element := range v {
			dropNullMembers(element)
		}
	}
}

func TestPlainJSONKeepsTheMeaning(t *testing.T) {
	for _, body := range []string{
		`{"a":null}`, `{ "a" : null , "b":null,"c":1,"d":null ,"e":[null,{"f":null}],"g":null }`, `{"n\"ull":null,"b":"\\"}`,
		`[1.0,0.0,-0e5,10.50e1,1200e-2,1e19,1e20,1.5,15e-1,0.001e3,1e-999999,100,true,false]`, `1.0`,
	} {
		var want, got any
		require.NoError(t, json.Unmarshal([]byte(body), &want))
		dropNullMembers(want)
		plain, err := plainJSON([]byte(body))
		require.NoError(t, err)
		require.NoError(t, json.Unmarshal(plain, &got), "%s", plain)
		require.Equal(t, want, got)
	}
}
