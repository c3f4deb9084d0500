// Package savedstatetest helps to show that a description of state leaves no field out.
package savedstatetest

import (
	"reflect"
	"strconv"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/onset-metrics/onset/internal/model/metric"
)

// Filler gives every exported field that a value reaches a content that is not zero, and for most types
// unlike any other. Lists and maps get one element. Interfaces are left nil.
type Filler struct{ last int }

// Fill fills what pointer points at.
func (f *Filler) Fill(pointer any) { f.fill(reflect.ValueOf(pointer).Elem()) }

func (f *Filler) fill(v reflect.Value) {
	f.last++
	switch p := v.Addr().Interface().(type) {
	case *labels.Labels:
		*p = labels.FromStrings("n", strconv.Itoa(f.last))
		return
	case *histogram.FloatHistogram:
		*p = histogram.FloatHistogram{Count: float64(f.last), ZeroCount: float64(f.last)}
		return
	case *metric.Histogram:
		p.Int = &histogram.Histogram{Count: uint64(f.last), ZeroCount: uint64(f.last)}
		return
	}
	switch v.Kind() {
	case reflect.Bool:
		v.SetBool(true)
	case reflect.String:
		v.SetString(strconv.Itoa(f.last))
	case reflect.Uint8, reflect.Uint16:
		v.SetUint(uint64(1 + f.last%2)) // These are enumerations, with few valid values.
	case reflect.Int, reflect.Int32, reflect.Int64, reflect.Uint32, reflect.Uint64, reflect.Float32, reflect.Float64:
		v.Set(reflect.ValueOf(f.last).Convert(v.Type()))
	case reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		f.fill(v.Elem())
	case reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 1, 1))
		f.fill(v.Index(0))
	case reflect.Map:
		key, value := reflect.New(v.Type().Key()).Elem(), reflect.New(v.Type().Elem()).Elem()
		f.fill(key)
		f.fill(value)
		v.Set(reflect.MakeMap(v.Type()))
		v.SetMapIndex(key, value)
	case reflect.Struct:
		for _, field := range v.Fields() {
			if field.CanSet() {
				f.fill(field)
			}
		}
	}
}
