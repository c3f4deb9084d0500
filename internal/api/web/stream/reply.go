package stream

import (
	"bytes"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	v1 "github.com/prometheus/prometheus/web/api/v1"

	"github.com/onset-metrics/onset/internal/query/column"
	"github.com/onset-metrics/onset/internal/query/operator"
)

// Reply is the body of a reply that is yet to be encoded.
type Reply struct {
	// head and tail are the text before and after the items.
	head, tail []byte
	items      list
}

// Text returns a reply whose body is already encoded.
func Text(body []byte) Reply { return Reply{head: body, items: stringList(nil)} }

// analyzedData is Prometheus's answer to a query, with the field that Onset adds.
type analyzedData struct {
	*v1.QueryData
	Analysis *operator.Analysis `json:"analysis,omitempty"`
}

// NewReply prepares a response, whose result may be a *column.Table. The analysis may be nil.
func NewReply(response v1.Response, analysis *operator.Analysis) (Reply, error) {
	var items list
	switch data := response.Data.(type) {
	case []string:
		items, response.Data = stringList(data), []string{}
	case []labels.Labels:
		items, response.Data = labelsList(data), []string{}
	case *v1.QueryData:
		envelope := *data
		items = resultList(data)
		if items != nil {
			envelope.Result = promql.Vector{}
		}
		response.Data = analyzedData{&envelope, analysis}
	}
	// The library encodes all that is short, around an empty list. No text of the user's comes before that.
	text, err := v1.JSONCodec{}.Encode(&response)
	if err != nil || items == nil {
		return Text(text), err
	}
	inside := bytes.Index(text, []byte("[]")) + 1
	return Reply{head: text[:inside], tail: text[inside:], items: items}, nil
}

// resultList returns nil for a scalar or a string.
func resultList(data *v1.QueryData) list {
	switch result := data.Result.(type) {
	case *column.Table:
		return newTableList(result)
	case promql.Matrix:
		return matrixList(result)
	case promql.Vector:
		return vectorList(result)
	default:
		return nil
	}
}
