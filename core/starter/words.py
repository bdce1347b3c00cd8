"""What a column's name says about its role."""

import re

TIME = "date day week month period time timestamp datetime hour slot start from ds dt datum jour fecha data 日期 时间"
CLOCK = "time hour heure uhrzeit zeit hora 时间"
END = "end until to stop finish fin ende"
EXPIRY = "expiry expires expiration bbd dlc"
UNITS = "units unit quantity quantities qty qte volume kg pieces pcs menge quantité quantite cantidad 销量 数量"
SALES = "sales sold demand y absatz ventes ventas"
MONEY = "revenue turnover amount value spend total umsatz montant 销售额 金额"
TOTAL = "total 总"
PRICE = "price prix preis precio prezzo prijs 单价 价格 售价"
OTHER_PRICE = "base regular list full normal original rrp 正常 打折"
NOT_OUR_PRICE = "cost wholesale purchase competitor fuel oil total units revenue amount 批发"
PROMOTION = "promo promotion feature display discount holiday event campaign offer deal markdown reduction snap 促销"
STOCKOUT = "stockout outofstock oos"
STORE = "store shop branch outlet site location magasin filiale tienda 门店"
PRODUCT = "product item sku upc ean gtin barcode plu article artikel produit producto 单品 商品"
ID = "id code no nr nbr num number key dept department 编码 编号"
GROUPING = "type group category class family format size brand segment count area 分类"
NAME = "name description desc title label libellé bezeichnung nombre 名称"
RECEIPT = "ticket receipt transaction invoice basket order bon 订单"
INDEX = "unnamed index"


def says(name: str, vocabulary: str) -> bool:
    """Whether a name, such as `unitPrice` or `STORE_ID`, holds one of the words."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()
    words = {*re.findall(r"[^\W\d_]+", spaced), re.sub(r"[\W\d_]", "", spaced)}
    return any(word in words or (word[0] >= "\u4e00" and word in name) for word in vocabulary.split())
