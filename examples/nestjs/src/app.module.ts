import { Module } from '@nestjs/common';
import { DatabaseModule } from './database.module';
import { UsersService } from './users.service';

@Module({ imports: [DatabaseModule], providers: [UsersService] })
export class AppModule {}
