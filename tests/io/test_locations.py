import pytest

from ppgtorch.io.locations import below, beside, file_name, normal
from ppgtorch.io.urls import identity, redacted


@pytest.mark.parametrize(
    ("url", "plain"),
    [
        ("https://ann:SECRET@host:8080/a.csv", "https://host:8080/a.csv"),
        ("https://SECRET@host/a.csv?X-Amz-Signature=SECRET%2F/x", "https://host/a.csv"),
        ("https://host/my a.csv?SECRET", "https://host/my a.csv"),
        ("sftp://ann:SE/CR@ET@host/a.csv", "sftp://ann@host/a.csv"),
        ("az://box/a.csv?sv=1&sig=SECRET", "az://box/a.csv"),
        ("zip://a.csv::http://ann:SECRET@host/b.zip?k=SECRET", "zip://a.csv::http://host/b.zip"),
        ("http://host:80/ann@lab/a.csv", "http://host:80/ann@lab/a.csv"),
        ("s3://bucket/p?.csv", "s3://bucket/p?.csv"),
    ],
)
def test_a_url_loses_its_secrets_and_nothing_else(url, plain):
    assert redacted(url) == plain
    assert redacted(f"no file ({url}). Is it {url}: or 'b'? No.") == (
        f"no file ({plain}). Is it {plain}: or 'b'? No."
    )
    assert "SECRET" not in identity(url) + file_name(url)


def test_a_new_signature_is_the_same_file_and_another_query_is_not():
    assert identity("http://h/a.csv?Expires=1&Signature=x") == "http://h/a.csv"
    assert identity("http://h/get?id=1&token=x") == identity("http://h/get?token=y&id=1")
    assert identity("http://h/get?id=1&token=x") != identity("http://h/get?id=2&token=x")


def test_a_neighbour_keeps_the_credentials_and_the_chain():
    assert beside("http://u:p@h/x/a.hea?s=1/2", "a b.dat") == "http://u:p@h/x/a%20b.dat?s=1/2"
    assert beside("zip://a.hea::s3://b/c.zip", "a.dat") == "zip://a.dat::s3://b/c.zip"
    assert below("s3://b/x/", "../y/a.csv") == "s3://b/y/a.csv"
    assert file_name("http://h/a%20b.parquet?s=1/2") == "a b.parquet"
    assert file_name("zip://x/a.csv::s3://b/c.zip") == "a.csv"
    assert normal("simplecache::s3://b/a.csv") == "s3://b/a.csv"
