import { Column, Table } from 'pgstruct';

@Table('users')
export class User {
  id!: number;
  email!: string;
  @Column('full_name') name!: string;
  createdAt!: Date;
}

export type NewUser = Pick<User, 'email' | 'name'>;
