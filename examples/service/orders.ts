// A service module. Each function takes `db`, so it works alike on a pool and inside a caller's transaction.
import {
  bulkInsert,
  bulkUpdate,
  bulkUpsert,
  Column,
  Composite,
  type Db,
  insert,
  isUniqueViolation,
  type Row,
  select,
  selectOne,
  Table,
  transact,
  Wildcard,
} from 'pgstruct';

@Table('products')
export class Product {
  id!: number;
  sku!: string;
  name!: string;
  price!: string;
  stock!: number;
}

@Table('order_lines')
export class OrderLine {
  orderId!: number;
  productId!: number;
  quantity!: number;
  price!: string;
}

@Table('orders')
export class Order {
  id!: number;
  reference!: string;
  @Column({ readOnly: true }) placedAt!: Date;
  @Composite(() => OrderLine, { computed: true }) lines!: OrderLine[];
}

/** An order that cannot be placed as it is. */
export class OrderRefused extends Error {}

/** Adds or changes products by their SKU. A field that is left out keeps its stored value. */
export function saveProducts(db: Db, products: Row<Product>[]) {
  return bulkUpsert(Product, db, products, { key: ['sku'], skipUnchanged: true });
}

export function listProducts(db: Db): Promise<Product[]> {
  return select(Product, db, `SELECT ${Wildcard(Product)} FROM products ORDER BY sku`);
}

export function getOrder(db: Db, reference: string): Promise<Order> {
  return selectOne(
    Order,
    db,
    `SELECT ${Wildcard(Order, 'o')},
      array(SELECT l FROM order_lines l WHERE l.order_id = o.id ORDER BY l.product_id) AS lines
    FROM orders o WHERE reference = @reference`,
    { reference },
  );
}

/** Takes the quantities, by SKU, out of stock and records the order: all of that, or nothing. */
export function placeOrder(db: Db, reference: string, quantities: ReadonlyMap<string, number>): Promise<Order> {
  return transact(db, async (tx) => {
    const products = await select(
      Product,
      tx,
      `SELECT ${Wildcard(Product)} FROM products WHERE sku = ANY (@skus) ORDER BY id FOR UPDATE`,
      { skus: [...quantities.keys()] },
    );
    const wanted = [...quantities].map(([sku, quantity]) => {
      const product = products.find((each) => each.sku === sku);
      if (product === undefined || product.stock < quantity) throw new OrderRefused(`${sku} is not in stock.`);
      return { product, quantity };
    });

    const order = await insert(Order, tx, { reference }).catch((error) => {
      throw isUniqueViolation(error) ? new OrderRefused(`${reference} was placed before.`) : error;
    });
    await bulkInsert(
      OrderLine,
      tx,
      wanted.map(({ product, quantity }) => ({
        orderId: order.id,
        productId: product.id,
        quantity,
        price: product.price,
      })),
    );
    await bulkUpdate(
      Product,
      tx,
      wanted.map(({ product, quantity }) => ({ id: product.id, stock: product.stock - quantity })),
    );
    return getOrder(tx, reference);
  });
}
