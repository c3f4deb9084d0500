package savedstate

// List is a count and that many elements. An empty list is read as nil.
func List[S ~[]T, T any](c *Codec, list *S, element func(*T)) {
	n := c.length(len(*list))
	for i := 0; i < n && c.err == nil; i++ {
		if c.reading {
			var zero T
			*list = append(*list, zero)
		}
		element(&(*list)[i])
	}
}

// Map is a count and that many entries, in any order. An empty map is read as nil.
func Map[M ~map[K]V, K comparable, V any](c *Codec, m *M, entry func(*K, *V)) {
	n := c.length(len(*m))
	if n == 0 {
		return
	}
	var current, zero struct {
		key   K
		value V
	}
	if !c.reading {
		for current.key, current.value = range *m {
			entry(&current.key, &current.value)
		}
		return
	}
	*m = M{}
	for i := 0; i < n && c.err == nil; i++ {
		current = zero
		entry(&current.key, &current.value)
		(*m)[current.key] = current.value
	}
}

// Pointer is the value of a pointer that is never nil.
func Pointer[T any](c *Codec, p **T, value func(*T)) {
	if c.reading {
		*p = new(T)
	}
	value(*p)
}

// Optional is a flag, and the value of a pointer if that is not nil.
func Optional[T any](c *Codec, p **T, value func(*T)) {
	present := *p != nil
	c.Flags(&present)
	if present {
		Pointer(c, p, value)
	}
}
