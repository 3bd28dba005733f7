import graphlib

import grimp


def test_no_modules_import_each_other_in_a_circle_even_for_type_checking():
    graph = grimp.build_graph("underlay", "workers", "service", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(imports) > 100


def test_tests_and_benchmarks_do_not_import_each_other(pytestconfig):
    for folder, other in (("tests", "benchmarks"), ("benchmarks", "tests"), ("testbed", "tests")):
        for path in (pytestconfig.rootpath / folder).rglob("*.py"):
            lines = (line.split() for line in path.read_text().splitlines())
            imported = {
                words[1].split(".")[0]
                for words in lines
                if words[1:] and words[0] in ("from", "import")
            }
            assert other not in imported, path
