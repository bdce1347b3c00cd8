"""What a column's name says about its role."""

import re
import unicodedata
from functools import cache
from itertools import pairwise

TIME = (
    "date day week month period time timestamp datetime hour slot start from ds dt at datum jour fecha data 日期 时间"
)
CLOCK = "time hour heure uhrzeit zeit hora 时间"
YEAR = "year yr jahr annee ano anno jaar 年"
MONTH = "month mon mo monat mois mes mese maand 月"
QUARTER = "quarter qtr quartal trimestre kwartaal 季度"
WEEK = "week wk w woche kw semaine semana settimana 周"
DAY = "day d tag jour dia giorno dag"
PERIOD = "period periode periodo t step"
CALENDAR = f"{YEAR} {MONTH} {WEEK} {DAY} {PERIOD} hour minute weekday dow weekend quarter qtr season date time daypart"
END = "end until to stop finish fin ende"
EXPIRY = "expiry expires expiration bbd dlc"
SALE_TIME = "order ordered purchase created placed sale sales sold transaction invoice business bestell commande pedido"
OTHER_TIME = (
    "ship shipped shipping shipment delivery delivered dispatch due required paid payment fulfilled fulfillment sent "
    "updated modified cancelled canceled cancel refund refunded return returned closed completed approved release "
    "settlement birth dob signup joined registered registration since first last launch stock lead liefer versand "
    "livraison entrega"
)

UNITS = (
    "units unit quantity quantities qty qnty qte pieces pcs cnt bottles boxes cups menge anzahl stuck quantite "
    "quantita cantidad unidades quantidade qtd qtde aantal antal ilosc adet количество 销量 数量 個数"
)
COUNT = "count orders items products cases packs tickets transactions"
BULK = "volume kg weight lbs liters litres gallons tons"
SALES = "sales sale sold demand y target absatz verkauf verkaufs ventes venta ventas venda vendas vendite"
MONEY = (
    "revenue turnover amount amt value spend spent total tot subtotal money dollars usd eur gbp gross net gmv "
    "umsatz betrag gesamt montant importe valor totale сумма 销售额 金额 売上"
)
TOTAL = "total 总"
PRICE = "price prices pricing prix preis precio preco prezzo prijs pris cena fiyat harga цена 单价 価格 単価 价格 售价"
MAYBE_PRICE = "retail rate mrp msrp each"
OTHER_PRICE = "base regular list full normal original rrp msrp mrp compare min max 正常 打折"
NOT_OUR_PRICE = (
    "cost wholesale purchase buying manufacturing supplier competitor comp fuel oil shipping freight wrap tax "
    "discount change lag index einkaufs 批发"
)
NOT_DEMAND = (
    "cost cogs profit margin tax taxes vat gst tva iva mwst impuesto commission discount discounts fee fees tip "
    "shipping freight refund refunded refunds return returns returned void voided cancelled canceled stock "
    "inventory hand available reorder remaining waste forecast predicted budget lag size pack per rate ratio "
    "percent pct avg average rating score age income temperature temp rain precipitation rainfall snow sunshine "
    "cloud clouds weather pressure humidity wind cpi unemployment customers visitors footfall latitude longitude "
    "lat lon zip postal postcode phone flag is open"
)
PROMOTION = (
    "promo promotion onpromotion feature featured display discount holiday event campaign offer deal markdown "
    "reduction snap 促销"
)
STOCKOUT = "stockout outofstock oos"

STORE = (
    "store shop branch outlet site location warehouse restaurant mall center centre dealer retailer magasin filiale "
    "tienda sucursal loja negozio winkel plant магазин 门店 店舗"
)
PRODUCT = (
    "product prod item sku upc ean gtin asin barcode plu article stockcode artikel produit produkt producto produto "
    "prodotto articulo urun товар 单品 商品"
)
MAYBE_PRODUCT = (
    "products items goods model style meal dish menu drug medicine part material variant flavor flavour particulars"
)
ID = "id ref reference referencia code no nr nbr num number nummer key codigo dept department 编码 编号"
GROUPING = (
    "type group category subcategory class family format size brand segment count area dept department productline "
    "kategorie warengruppe categorie categoria 分类"
)
NAME = "name description desc title label detail details libelle bezeichnung nombre descripcion nome 名称"
NOT_A_SERIES = (
    "payment pay paid tender cash card status state priority customer client buyer member user email phone address "
    "gender billing ship shipping delivery currency cashier server staff employee person salesperson rep manager "
    "vendor supplier note notes comment reason method mode zone tax coupon url image first last contact void "
    "zahlart zahlungsart kunde cliente pago"
)
RECEIPT = (
    "ticket receipt transaction trans txn invoice basket order ordernumber bill check bon beleg rechnung bestell "
    "commande facture pedido factura saleid 订单"
)
STATUS = "status state estado statut etat stato situacao durum статус 状态 ステータス"
LINE_TYPE = "type event typ tipo belegart"
VOIDED = (
    "voided cancelled canceled storniert abgebrochen annule annulee cancelado cancelada anulado anulada annullato "
    "annullata geannuleerd anulowane anulowano makulerad annulleret iptal отменен отменено 已取消 作废 キャンセル"
)
VOID = f"{VOIDED} void cancel cancellation storno"
INDEX = "unnamed index rowid"

_GLUE = "deleted of line code ordered weekly daily monthly selling einzel"
_VOCABULARIES = [words for name, words in list(globals().items()) if name.isupper() and isinstance(words, str)]
_LEXICON = {word for words in _VOCABULARIES for word in words.split() if len(word) > 1}
_QUALIFIER = re.compile(
    r"(?<![a-z])(?:inc|incl|including|ex|excl|excluding|with|without|w/o|before|after|net.of|inkl|exkl)[\W_]*"
    r"(?:tax|taxes|vat|gst|mwst|discounts?|refunds?|returns?|voids?)(?![a-z])"
)
"""`Price incl. tax` is a price, and no tax."""


@cache
def says(name: str, *vocabularies: str) -> bool:
    """Whether a name, such as `unitPrice`, `STORE_ID` or `QTYSOLD`, holds one of the words."""
    parts = words_of(name)
    words = {*parts, *map("".join, pairwise(parts)), "".join(parts)}
    wanted = (word for vocabulary in vocabularies for word in vocabulary.split())
    return any(word in words or (word[0] >= "\u3040" and word in name) for word in wanted)


def says_only(name: str, *vocabularies: str) -> bool:
    return set(words_of(name)) <= set(" ".join(vocabularies).split())


def is_all_known(name: str) -> bool:
    """Whether a name is made only of words that tell a role, as that of a product is not."""
    return set(words_of(name)) <= _LEXICON


def is_units_at_a_price(name: str) -> bool:
    """Such as `full_price_units`."""
    return says(name, "fullprice regularprice") and words_of(name)[-1] in ("units", "qty", "quantity", "kg", "sales")


def is_id(name: str) -> bool:
    """`Sale ID` and `Item #` are ids, but `No of items` is not."""
    return name.rstrip().endswith("#") or any(word in ID.split() for word in words_of(name)[-1:])


@cache
def words_of(name: str) -> tuple[str, ...]:
    spaced = unicodedata.normalize("NFKD", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())
    plain = _QUALIFIER.sub("", "".join(letter for letter in spaced if not unicodedata.combining(letter)))
    return tuple(word for run in re.findall(r"[^\W\d_]+", plain) for word in _split(run) or (run,))


@cache
def _split(run: str) -> tuple[str, ...]:
    """The known words that were run together, or nothing unless they make up the whole."""
    if run in _LEXICON:
        return (run,)
    for cut in range(min(len(run) - 2, 20), 1, -1):
        if run[:cut] in _LEXICON and (rest := _split(run[cut:])):
            return (run[:cut], *rest)
    return ()
