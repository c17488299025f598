import firedrake as fd

from threefold.problems.mesh.domain import box


def test_signature_of_a_form_does_not_depend_on_its_constants_values():
    dx = fd.dx(box([0, 0], [1, 1], [1, 1]).mesh)
    forms = []
    for values in [(1, 2), (2, 1)]:
        a, b = map(fd.Constant, values)
        forms.append((a + b) * fd.sin(a * b) * dx)
    assert forms[0].signature() == forms[1].signature()
